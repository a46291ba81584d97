"""The change between the averages of two periods, at places or over areas."""

from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import xarray as xr
from scipy.special import ndtr

from engine.data.dataset import COORDINATES, is_survey, step_of, values_of
from engine.data.time.steps import format_times
from engine.data.units import Z_95
from engine.errors import InputError, counted
from engine.mapping.aggregates.block import BlockMeans
from engine.mapping.aggregates.discretisation import has_areas
from engine.mapping.aggregates.points import MIN_HELD_OUT_SITES, PointErrors
from engine.mapping.averages import AverageCalibration
from engine.mapping.error_autocorrelation import ErrorAutocorrelation
from engine.mapping.grids import GRID_ATTRIBUTES
from engine.mapping.held_out_sites import HeldOutSiteErrors
from engine.mapping.predictor import NO_UNCERTAINTY, Predictor, Progress
from engine.mapping.times import times_between
from engine.models.contract import Fit
from engine.models.demands import admitted_map
from engine.numerics.arrays import Array, Flags, Floats

Period: TypeAlias = str | tuple[str | None, str | None]
# The errors' autocorrelation is an estimate, so at least this share of their variance is taken not
# to cancel between the periods.
_MIN_INDEPENDENT = 0.02
# A network has changed if this share of the sites reports in only one of the periods.
_MUCH_TURNOVER = 0.2


def period_times(data: xr.Dataset, period: Period) -> Array:
    """The data's times in "2005-03", in "2005-03/2005-05", or from a start to an end.

    If the data have none there, it is every step of the period.
    """
    if is_survey(data):
        raise InputError("The data are a single survey, so there is no change to predict.")
    if isinstance(period, str):
        start, _, end = period.partition("/")
        period = start.strip(), (end or start).strip()
    if not any(period):
        raise InputError("Give both periods, such as 2005-01 or 2005-01-01/2005-03-31.")
    own, steps = data["time"].values, times_between(data, *period)
    within = own[(own >= steps[0]) & (own <= steps[-1])]
    return np.asarray(within if len(within) else steps)


def times_of_both(data: xr.Dataset, before: Period, after: Period) -> Array:
    """The times that targets need for the change between two periods."""
    first, second = period_times(data, before), period_times(data, after)
    if np.array_equal(first, second):
        raise InputError("The two periods are the same, so there is no change to predict.")
    return np.union1d(first, second)


@dataclass(frozen=True)
class ChangeErrors:
    """The variance of Σₜ aₜ eₜ, where a is `coefficients` and e are one place's errors at `steps`.

    It is factor · Σₜ Σᵤ aₜ aᵤ sₜ sᵤ ρ(t − u), with the stated standard errors s and the errors'
    autocorrelation ρ. An error that lasts cancels. The factor makes this fit the errors of the same
    change at `n_sites` held-out sites.
    """

    steps: Floats
    coefficients: Floats
    is_unobserved: Flags
    autocorrelation: ErrorAutocorrelation
    factor: float = 1.0
    n_sites: int = 0

    @classmethod
    def of(cls, predictor: Predictor, before: Flags, after: Flags) -> "ChangeErrors":
        """For the periods that are flagged among the predictor's times."""
        fit, data, steps = predictor.fit, predictor.data, predictor.steps
        held_out = HeldOutSiteErrors.of(fit, data, steps[before], True, steps[after])
        autocorrelation = ErrorAutocorrelation.of(
            held_out, values_of(data), fit.observations.frame.steps(data)
        )
        is_unobserved = ~np.isin(steps, fit.observations.points.step)
        plain = cls(steps, _contrast(before, after), is_unobserved, autocorrelation)
        if autocorrelation.errors is None or not np.nanmax(held_out.variances) > 0:
            return plain
        is_known = np.isfinite(held_out.errors).T
        first, second = (is_known & np.isin(held_out.steps, steps[p]) for p in (before, after))
        sites = first.any(axis=1) & second.any(axis=1) & (first != second).any(axis=1)
        contrast = _contrast(first[sites], second[sites])
        errors, variances = (
            np.nan_to_num(a.T[sites]) for a in (held_out.errors, held_out.variances)
        )
        # As for an average, the ratio at all times counts as one more site.
        ratios = [np.nanmean(held_out.errors**2) / np.nanmean(held_out.variances)]
        if sites.any():
            expected = plain._summed(contrast * np.sqrt(variances), held_out.steps, None)
            squares = np.sum(contrast * errors, axis=1) ** 2
            ratios += list(squares[expected > 0] / expected[expected > 0])
        count = len(ratios) - 1
        factor = float(np.mean(ratios)) * AverageCalibration(n_sites=count).inflation
        if is_unobserved.any():  # good interpolation is no reason to trust an extrapolation more
            factor = max(factor, 1)
        return cls(steps, plain.coefficients, is_unobserved, autocorrelation, factor, count)

    def variance(self, variances: Floats) -> Floats:
        """For each place, from its stated `variances` over (place, time)."""
        terms = self.coefficients * np.sqrt(variances)
        return self.factor * self._summed(terms, self.steps, self.is_unobserved)

    def _summed(self, terms: Floats, steps: Floats, is_unobserved: Flags | None) -> Floats:
        if self.autocorrelation.errors is None:
            return np.asarray(np.abs(terms).sum(axis=1) ** 2)
        total = self.autocorrelation.variance_of_sum(terms, steps, is_unobserved)
        return np.asarray(np.maximum(total, _MIN_INDEPENDENT * np.sum(terms**2, axis=1)))

    @property
    def note(self) -> str:
        """Where the standard error comes from."""
        start = "The standard error of each place's change"
        if self.autocorrelation.errors is None:
            return f"{start} is that of the worst case, as no site could be held out."
        if self.n_sites < MIN_HELD_OUT_SITES:
            return (
                f"{start} uses the correlation in time of this model's errors at held-out sites. "
                "Too few of them have values in both periods to check it."
            )
        sites = counted(self.n_sites, "held-out site")
        return f"{start} comes from this model's errors in the same change at {sites}."


def _contrast(before: Flags, after: Flags) -> Floats:
    """The coefficients of the later average less the earlier one, along the last axis."""
    first, second = (flags / flags.sum(axis=-1, keepdims=True) for flags in (before, after))
    return np.asarray(second - first)


def predict_change(
    fit: Fit,
    data: xr.Dataset,
    targets: xr.Dataset,
    before: Period,
    after: Period,
    *,
    progress: Progress | None = None,
    executor: Executor | None = None,
) -> xr.Dataset:
    """Predict how the average changed from one period to another, at places or over areas.

    Parameters
    ----------
    fit : Fit
        The fitted model.
    data : xarray.Dataset
        The data that it was fitted to.
    targets : xarray.Dataset
        From `make_grid`, `make_targets` or `make_areas`. Their times must include both periods.
    before, after : str or tuple of two str
        Each a year, month or day, such as `"2005-03"`, or a start and an end, as a pair or as
        `"2005-03/2005-05"`. A period that reaches beyond the data is cut to them.
    progress : callable, optional
        Called with the share that is done, from 0 to 1. If it raises an error, the work stops.
    executor : concurrent.futures.Executor, optional
        Where the predictions run. By default they run in local threads.

    Returns
    -------
    xarray.Dataset
        By `site` or by `area`: the averages `before` and `after`, the `change` after − before, its
        `standard_error`, its interval from `lower95` to `upper95`, the probability of an `increase`
        and the flag `extrapolated`. `attrs["notes"]` has any caveats.

    Raises
    ------
    InputError
        If the periods are the same, the targets lack some of their times, or the data are a survey.

    Notes
    -----
    An error that a place has in both periods cancels, so the change is often better known than
    either average. Its variance follows from the autocorrelation of the errors at held-out sites,
    scaled to fit the errors of the same change there. Areas then follow as in `predict_areas`. It
    is the change between these very periods, weather included, and no test of a lasting trend.

    Examples
    --------
    >>> import engine
    >>> data = engine.load("midwest-ozone").isel(site=slice(40))
    >>> fit = engine.make_model("spatial-kriging").fit(data)
    >>> state = engine.make_areas(data, ["Illinois"])
    >>> change = engine.predict_change(fit, data, state, "1987-06", "1987-08")
    >>> round(change["change"].item())
    -13
    """
    times = times_of_both(data, before, after)
    if lacking := int(np.sum(~np.isin(times, targets["time"].values))):
        raise InputError(f"The targets lack {counted(lacking, 'time')} of the two periods.")
    with admitted_map(fit, data, targets.sizes["site"], executor):
        return _change(fit, data, targets.sel(time=times), before, after, progress, executor)


def _change(
    fit: Fit,
    data: xr.Dataset,
    targets: xr.Dataset,
    before: Period,
    after: Period,
    progress: Progress | None,
    executor: Executor | None,
) -> xr.Dataset:
    errors, times = PointErrors.of(fit, data, targets), targets["time"].values
    predictor = errors.predictor
    first, second = (np.isin(times, period_times(data, period)) for period in (before, after))
    in_time = ChangeErrors.of(predictor, first, second) if errors.has_variance else None

    def parts() -> Iterator[dict[str, Floats]]:
        for chunk in predictor.chunks(False, progress, executor, checks_intervals=False):
            mean = chunk.each.mean.reshape(-1, len(times))
            earlier, later = (mean[:, flags].mean(axis=1)[:, None] for flags in (first, second))
            variance = np.full(len(mean), np.nan)
            if in_time is not None:
                variance = in_time.variance(chunk.each.variance.reshape(mean.shape))
            error = np.sqrt(variance)[:, None]
            yield {
                "before": earlier,
                "after": later,
                "mean": later - earlier,
                "standard_error": error,
            }

    if has_areas(targets):
        blocks = BlockMeans(errors, _contrast(first, second))
        tables = blocks.reduce(parts())
        description, notes = blocks.description(), blocks.notes()
    else:
        made = list(parts())
        tables = {name: np.vstack([part[name] for part in made]) for name in made[0]}
        description, notes = _places(predictor, errors.has_variance), []
        if errors.is_measured:
            tables["standard_error"][errors.remoteness() > 1] = np.nan
    predictor.check_some_succeeded()
    change, error = tables["mean"][:, 0], tables["standard_error"][:, 0]
    columns = {
        "before": tables["before"][:, 0],
        "after": tables["after"][:, 0],
        "change": change,
        "standard_error": error,
        "lower95": change - Z_95 * error,
        "upper95": change + Z_95 * error,
        "increase": ndtr(change / np.maximum(error, 1e-150)),
    }
    notes += [
        in_time.note if in_time else NO_UNCERTAINTY,
        *_turnover(data, times[first], times[second]),
    ]
    dimension = description["extrapolated"].dims
    variables = {name: (dimension, column) for name, column in columns.items()}
    return xr.Dataset({**variables, **description.data_vars}, description.coords).assign_attrs(
        description.attrs,
        period_before=_period_text(data, times[first]),
        period_after=_period_text(data, times[second]),
        units=data["value"].attrs["units"],
        notes=" ".join(dict.fromkeys([*notes, *predictor.notes(False)])),
    )


def _places(predictor: Predictor, has_variance: bool) -> xr.Dataset:
    targets = predictor.targets
    names = ["site", *(name for name in COORDINATES if name in targets.coords)]
    return xr.Dataset(
        {"extrapolated": ("site", predictor.extrapolated)},
        {name: targets[name].variable for name in names},
        {key: value for key, value in targets.attrs.items() if key in GRID_ATTRIBUTES},
    ).assign_attrs(error_method="held-out sites" if has_variance else "none")


def _turnover(data: xr.Dataset, before: Array, after: Array) -> list[str]:
    """A warning if many sites have values in only one of the periods."""
    is_known = np.isfinite(values_of(data))
    first, second = (is_known[np.isin(data["time"].values, t)].any(axis=0) for t in (before, after))
    changed, either = int(np.sum(first != second)), int(np.sum(first | second))
    if not (first.any() and second.any()) or changed <= _MUCH_TURNOVER * either:
        return []
    return [
        f"Of {counted(either, 'site')}, {changed:,} measured in only one of the periods. Near "
        "those, a change in the network can pass for a change in the values."
    ]


def _period_text(data: xr.Dataset, times: Array) -> str:
    texts = format_times(times[[0, -1]], step_of(data))
    return " to ".join(dict.fromkeys(text.replace("T", " ") for text in texts))
