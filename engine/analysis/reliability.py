"""Warnings for a model that did so badly in validation that its answer needs one."""

import pandas as pd

from engine.analysis.checks import Check
from engine.data.dataset import is_survey
from engine.validation.comparison import MIN_UNITS
from engine.validation.results import Validation

_MIN_GAIN, _MIN_RANK_CORRELATION, _MIN_COVERAGE = 0.05, 0.3, 0.85


def gain_over_mean(validation: Validation, name: str) -> tuple[float, float]:
    """A model's skill 1 − MAE / MAE₀, and MAE₀, which is the MAE of the overall mean."""
    observed, mae = validation.compared[name]["observed"], validation.scores["mae"]
    means = [other for other in validation.compared if validation.models[other].preset == "mean"]
    baseline = float(mae[means[0]] if means else (observed - observed.mean()).abs().mean())
    return (1 - mae[name] / baseline if baseline > 0 else 0.0), baseline


def has_little_skill(validation: Validation, name: str) -> bool:
    """Whether a model is hardly better than the overall mean."""
    return gain_over_mean(validation, name)[0] < _MIN_GAIN


def reliability_checks(validation: Validation, name: str) -> list[Check]:
    """A finding of the kind ``reliability``, if there is cause for one."""
    table, reasons = validation.compared[name], []
    is_mean = not validation.models[name].complexity
    if not is_mean and has_little_skill(validation, name):
        reasons.append("it did hardly better than guessing the overall average")
    elif not is_mean and validation.setup.question == "place":
        sites = validation.long_term_averages().loc[[name]]
        if len(sites) < MIN_UNITS:
            reasons.append(f"it could be tried at only {len(sites)} sites")
        elif not _ranks_sites(sites):
            compared = "values" if is_survey(validation.setup.data) else "averages"
            reasons.append(f"it could not tell which hidden sites had the higher {compared}")
    if table["pit"].notna().all() and table["pit"].between(0.025, 0.975).mean() < _MIN_COVERAGE:
        reasons.append("it was far less accurate than it claimed to be")
    message = f"Treat these estimates with caution. In the method's test, {', and '.join(reasons)}."
    return [Check("reliability", message)] if reasons else []


def _ranks_sites(sites: pd.DataFrame) -> bool:
    """Whether the sites' predicted and observed averages have a clear rank correlation."""
    ranks = sites[["observed", "mean"]].rank()
    return bool(
        ranks.nunique().min() > 1 and ranks.corr().to_numpy()[0, 1] >= _MIN_RANK_CORRELATION
    )
