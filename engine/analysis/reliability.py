"""Where a model did so badly in its test that its answer must not be shown without a warning."""

import pandas as pd

from engine.analysis.checks import Check
from engine.validation.comparison import MIN_UNITS
from engine.validation.results import Validation

_MIN_GAIN, _MIN_RANK_CORRELATION, _MIN_COVERAGE = 0.05, 0.3, 0.85


def gain_over_mean(validation: Validation, name: str) -> tuple[float, float]:
    """The share by which a model's MAE is below that of the overall mean; and the latter."""
    observed = validation.compared[name]["observed"]
    means = [other for other in validation.compared if validation.models[other].preset == "mean"]
    usual = (observed - observed.mean()).abs().mean()
    usual = float(validation.scores.loc[means[0], "mae"] if means else usual)
    return (1 - validation.scores.loc[name, "mae"] / usual if usual > 0 else 0.0), usual


def has_little_skill(validation: Validation, name: str) -> bool:
    """Whether a model is hardly better than the overall mean."""
    return gain_over_mean(validation, name)[0] < _MIN_GAIN


def reliability_checks(validation: Validation, name: str) -> list[Check]:
    """A finding of the kind ``reliability``, if there is cause for one."""
    table, reasons = validation.compared[name], []
    is_mean = not validation.models[name].complexity
    if not is_mean and has_little_skill(validation, name):
        reasons.append("it did hardly better than guessing the overall average")
    elif not is_mean and validation.setup.scheme.question == "place":
        sites = validation.long_term_averages().loc[name]
        if len(sites) < MIN_UNITS:
            reasons.append(f"it could be tried at only {len(sites)} sites")
        elif not _ranks_sites(sites):
            reasons.append("it could not tell which hidden sites had the higher averages")
    if table["pit"].notna().all() and table["pit"].between(0.025, 0.975).mean() < _MIN_COVERAGE:
        reasons.append("it was far less accurate than it claimed to be")
    words = f"Treat these estimates with caution. In the method's test, {', and '.join(reasons)}."
    return [Check("reliability", words)] if reasons else []


def _ranks_sites(sites: pd.DataFrame) -> bool:
    ranks = sites[["observed", "mean"]].rank()
    return bool(ranks.nunique().min() > 1 and ranks.corr().iloc[0, 1] >= _MIN_RANK_CORRELATION)
