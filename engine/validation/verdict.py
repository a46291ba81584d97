"""A comparison of models in plain words, written from their held-out predictions."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pandas as pd
import xarray as xr

from engine.data.accuracy import largest_errors_share
from engine.data.dataset import covariate_names, is_survey, step_of
from engine.data.site_names import site_names
from engine.data.units import amount, format_number
from engine.errors import InputError, counted, joined, listing
from engine.models.contract import Model
from engine.trend.choice import sampled_covariates
from engine.validation.comparison import CLOSE, MIN_UNITS, Comparison
from engine.validation.groupings import grouping_names, groups_of
from engine.validation.held_out import HeldOutResults
from engine.validation.persistence import PersistenceComparison
from engine.validation.scores import RANKING, SCORE_INFO, scores_by
from engine.validation.secondary import secondary_sentences

RANDOM_FOLDS_WARNING = (
    "Random folds are optimistic: each held-out value's neighbours in space and time stay in "
    "training, so errors at new places, in long gaps or in the future will be larger."
)
# 95% intervals count as well calibrated if their coverage lies in this range.
TRUSTED_COVERAGE = (0.92, 0.975)
# A group of values is pointed out if its RMSE is this many times the overall one.
_WEAK_RMSE_RATIO, _MIN_IN_GROUP = 1.25, 10
# A tied model is not called alike if the leader's score is more than this share below its own.
_WIDE_GAP = 0.15


@dataclass(frozen=True)
class Verdict:
    """The outcome of a validation in plain words. `str(verdict)` joins its parts.

    A part with nothing to say is empty.

    Attributes
    ----------
    headline : str
        Which model is best or recommended.
    certainty : str
        The size of its lead, with a confidence interval.
    intervals : str
        Whether the recommended model's 95% prediction intervals are well calibrated.
    weaknesses : str
        The sites, seasons, horizons and high values at which that model does worst.
    caveats : str
        Failures, models that were left out, and reasons why the scores may be optimistic.
    persistence : str
        For forecasts, how the recommended model compares with repeating each site's last value.

    Examples
    --------
    >>> import engine
    >>> data = engine.load("midwest-ozone").isel(site=slice(20), time=slice(10))
    >>> folds = engine.make_folds(data, "site-folds", folds=3)
    >>> verdict = engine.Verdict.of(engine.cross_validate(data, "mean", folds))
    >>> verdict.headline
    'The RMSE of mean is 14.7 ppb.'
    """

    headline: str
    certainty: str = ""
    intervals: str = ""
    weaknesses: str = ""
    caveats: str = ""
    persistence: str = ""

    def __str__(self) -> str:
        ranking = (self.headline, self.certainty, self.persistence)
        return " ".join(filter(None, (*ranking, self.intervals, self.weaknesses, self.caveats)))

    @classmethod
    def of(cls, validation: HeldOutResults, score: str | None = None) -> "Verdict":
        """Write the verdict of a validation.

        Parameters
        ----------
        validation : Validation
            The results. If they are partial, the headline says that there is no verdict.
        score : {"rmse", "mae", "crps", "interval_score", "log_score"}, optional
            The score to rank by; by default the validation's `usual_score`.

        Returns
        -------
        Verdict
        """
        is_explicit, score = score is not None, validation.usual_score if score is None else score
        try:
            comparison = validation.compare(score)
        except InputError as error:
            if score not in RANKING:
                raise
            return cls(
                str(error), caveats=" ".join(_caveats(validation) if validation.complete else ())
            )
        name, unit = comparison.recommended, validation.setup.data["value"].attrs["units"]
        absent = [other for other in validation.compared if other not in comparison.table.index]
        caveats = [*_outliers(validation, score, is_explicit), *_caveats(validation)]
        if absent:
            caveats.append(f"{joined(absent)} took no part, having no finite {_label(score)}.")
        return cls(
            *_ranking(validation, comparison, unit if SCORE_INFO[score].kind == "unit" else ""),
            _intervals(name, validation.compared[name]),
            " ".join(_weaknesses(validation, name, unit)),
            " ".join(caveats),
            _persistence(validation, name, score, unit),
        )


def _label(score: str) -> str:
    label = SCORE_INFO[score].label
    return label if label.isupper() else label.lower()


def _ranking(validation: HeldOutResults, comparison: Comparison, unit: str) -> tuple[str, str]:
    """The headline, and the sentence on its certainty."""
    resampled = "sites" if is_survey(validation.setup.data) else "sites or periods"
    table, leader, label = comparison.table, comparison.leader, _label(comparison.score)
    lowest = amount(table["score"].iloc[0], unit)
    if len(table) == 1:
        return (
            f"The {label} of {leader} is {lowest}.",
            "There is no other model to compare it with.",
        )
    if not comparison.resampled:
        return (
            f"{leader} has the lowest {label}, {lowest}.",
            f"With fewer than {MIN_UNITS} {resampled} to resample, the gap may be chance.",
        )
    chosen = comparison.recommended
    rival_name = table.index[1] if chosen == leader else chosen
    rival: dict[str, float] = {column: table[column][rival_name] for column in table.columns}
    share = (
        f" ({rival['difference'] / rival['score']:.1%})"
        if rival["score"] > 0 and comparison.score != "log_score"
        else ""
    )
    gap = (
        f"{amount(rival['difference'], unit, 2)}{share} below that of {rival_name}; the "
        f"{comparison.level:.0%} interval of that gap is {format_number(rival['lower'], 2)} to "
        f"{amount(rival['upper'], unit, 2)}, from resampling {joined(list(comparison.resampled))}"
        + (f" and allowing for {len(table)} models" if len(table) > 2 else "")
    )
    certainty = f"The {label} of {leader} is {lowest}, which is {gap}."
    if comparison.winner:
        return f"{leader} predicts best.", certainty
    shares = table["difference"] / table["score"]
    is_far = table["tied"] & (shares > _WIDE_GAP) & (comparison.score != "log_score")
    alike = table.index[table["tied"] & ~is_far].tolist()
    certainty += _uneven_leads(validation, comparison, shares[is_far])
    if chosen == leader:
        reason = f": {joined(alike)} cannot be told apart" if len(alike) > 1 else ""
        return (
            f"{leader} has the lowest {label} and is recommended, but its lead is not proven"
            f"{reason}.",
            certainty,
        )
    return (
        f"There is no clear winner: {joined(alike)} cannot be told apart. {chosen} is within "
        f"{CLOSE:.0%} of {leader} and is the simpler, so it is recommended.",
        certainty,
    )


def _uneven_leads(validation: HeldOutResults, comparison: Comparison, shares: pd.Series) -> str:
    """Sentences on leads that are large, by these `shares`, and yet not significant."""
    if shares.empty:
        return ""
    leads = joined([f"{name} ({share:.0%})" for name, share in shares.items()])
    words = (
        f" The lead of {comparison.leader} over {leads} is large, but too uneven across the "
        f"{joined(list(comparison.resampled))} to rule out chance."
    )
    if (
        comparison.score == "rmse"
        and (by_mae := validation.compare("mae")).leader == comparison.leader
    ):
        beaten = [name for name in shares.index if not by_mae.table["tied"][name]]
        if beaten:
            words += (
                f" By the MAE, in which large misses count less, it clearly beats {joined(beaten)}."
            )
    return words


def _persistence(validation: HeldOutResults, name: str, score: str, unit: str) -> str:
    """How forecasts compare with persistence. As it has no intervals, the RMSE or MAE decides."""
    score = score if score in ("rmse", "mae") else validation.usual_score
    if (found := PersistenceComparison.of(validation, name, score)) is None:
        return ""
    baseline = "persistence, which repeats each site's last value"
    if found.is_same:
        return f"{name} forecasts no better than {baseline}: their {_label(score)} is the same."
    sentence = (
        f"{name} forecasts {'better' if found.is_better else 'worse'} than {baseline}: its "
        f"{_label(score)} is {amount(found.model, unit)} against {amount(found.persistence, unit)}"
        f"{'' if found.is_clear else ', though that gap may be chance'}."
    )
    if found.is_better and found.loses_until:
        lead = step_of(validation.setup.data).times(found.loses_until)
        sentence += f" Up to {lead} ahead, persistence has the lower {_label(score)}."
    return sentence


def _intervals(name: str, table: pd.DataFrame) -> str:
    """Whether the 95% intervals are calibrated.

    The PIT decides, since an interval for counts has whole-number ends and so holds more than 95%.
    """
    if table["pit"].isna().any():
        return f"{name} states no uncertainty."
    coverage = table["observed"].between(table["lower95"], table["upper95"]).mean()
    pit_coverage = table["pit"].between(0.025, 0.975).mean()
    if pit_coverage < TRUSTED_COVERAGE[0]:
        outcome = "so they are too narrow"
    else:
        outcome = (
            "so they can be trusted"
            if pit_coverage <= TRUSTED_COVERAGE[1]
            else "so they are wider than needed"
        )
    return f"The 95% intervals of {name} held {coverage:.1%} of the values, {outcome}."


def _weaknesses(validation: HeldOutResults, name: str, unit: str) -> list[str]:
    """Sentences on the groups of values that a model predicts much worse than the rest."""
    table, setup = validation.compared[name], validation.setup
    rmse, sentences = validation.scores["rmse"][name], []
    phrases: dict[str, Callable[[Any], str]] = {
        "site": lambda site: f"at site {site_names(setup.data)[site]}",
        "season": "in {}".format,
        "horizon": lambda steps: f"{step_of(setup.data).times(steps)} ahead",
    }
    places = []
    for grouping in (key for key in phrases if key in grouping_names(setup)):
        groups = scores_by(table, groups_of(setup, grouping)[table.index])
        errors = groups.loc[groups["n"] >= _MIN_IN_GROUP, "rmse"]
        if len(errors) > 1 and errors.max() > _WEAK_RMSE_RATIO * (
            errors.min() if grouping == "horizon" else rmse
        ):
            places.append(f"{phrases[grouping](errors.idxmax())} ({amount(errors.max(), unit)})")
    if places:
        sentences.append(
            f"Against an RMSE of {amount(rmse, unit)} overall, it does worst {joined(places)}."
        )
    highest = table[table["observed"] > table["observed"].quantile(0.95)]
    shortfall = (
        (highest["observed"] - highest["mean"]).mean() if len(highest) >= _MIN_IN_GROUP else 0
    )
    if shortfall > rmse / 2:
        sentences.append(
            f"It falls short of the highest 5% of values by {amount(shortfall, unit)} on average."
        )
    return sentences


def _outliers(validation: HeldOutResults, score: str, is_explicit: bool) -> list[str]:
    """A warning if outliers dominate the RMSE, unless another score was asked for."""
    if validation.usual_score == "rmse" or (is_explicit and score != "rmse"):
        return []
    table = validation.compared[validation.compare("rmse").leader]
    share = largest_errors_share(*table[["observed", "mean"]].to_numpy(float).T)
    remedy = "Rank by MAE or CRPS as well." if is_explicit else "The models are ranked by the MAE."
    return [
        f"The worst 1% of the misses make {share:.0%} of the squared error, so the RMSE says "
        f"little about the rest. {remedy}"
    ]


def measured_covariates(model: Model, data: xr.Dataset) -> list[str]:
    """A model's covariates that were measured along with the values, and not read from a grid.

    They are those that vary by site and time, or in a survey those that vary by site.
    """
    return [name for name in model.named_covariates(data) if name in sampled_covariates(data)]


def _caveats(validation: HeldOutResults) -> list[str]:
    scheme, data, total = (
        validation.setup.scheme.name,
        validation.setup.data,
        len(validation.setup.values),
    )
    failed = validation.scores["failed"]
    sentences = [
        f"{name} could not predict {counted(int(n), 'value')} of {total:,}."
        for name, n in failed.items()
        if n and name not in validation.set_aside
    ]
    sentences += [f"{name} is set aside. {why}" for name, why in validation.set_aside.items()]
    shared = int(validation.scores["n"].max())
    if 0 < shared < total and len(validation.compared) > 1:
        sentences.append(f"All scores use the {shared:,} values that every model predicted.")
    sentences += [f"{name} was not run. {reason}" for name, reason in validation.excluded.items()]
    if scheme == "loo" or not (validation.refit or scheme == "forecast"):
        sentences.append(
            "Parameters were estimated once, from all values including the held-out ones, and not "
            "refitted, so these errors may be slightly too small."
        )
    elif not validation.refit:
        sentences.append("Parameters were estimated once, from the values up to the first origin.")
    time_varying = [name for name in covariate_names(data) if "time" in data[name].dims]
    if scheme == "forecast" and time_varying:
        sentences.append(
            f"A model that uses {listing(time_varying, 3)} at a lag shorter than the horizon is "
            "given values that a real forecast would not have."
        )
    if validation.setup.question == "place":
        consequence = (
            "Unless a map of that is supplied, a place that was not sampled lacks it, and the "
            "score is too good for such a place."
            if is_survey(data)
            else "A place with no monitor would lack that, so its score is too good for such a "
            "place."
        )
        sentences += [
            f"{name} uses {listing(measured, 3)}, measured at the same sites. {consequence}"
            for name, model in validation.models.items()
            if (measured := measured_covariates(model, data))
        ]
    sentences += secondary_sentences(validation)
    if scheme == "random" and not is_survey(data):
        sentences.append(RANDOM_FOLDS_WARNING)
    return sentences
