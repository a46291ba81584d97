"""An estimate of a covariance that is checked on held-out values, and replaced if it fails.

Least squares can follow the variogram's bins closely and yet get wrong what kriging relies on, such
as a small nugget beside a large sill, or lags beyond the last bin. A likelihood weighs just that.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from engine.covariance.estimate import EstimationProblem
from engine.covariance.families.classical import Covariance, Spatial
from engine.covariance.held_out import Fault, HeldOutBlocks, HeldOutKind, Tolerance
from engine.covariance.likelihood.maximisation import CovarianceEstimate
from engine.errors import KrigeboardError

# A few blocks screen every fit, strictly. A fit that fails there is judged on many, leniently.
_SCREEN_BLOCKS = (8, 20)
_SCREEN = Tolerance(coverage=0.91, spread=0.8, loss=1.15, significance=0.1)
_VERDICT_BLOCKS, _VERDICT = 64, Tolerance(coverage=0.88, spread=0.72, loss=1.25, significance=0.005)
# Single values test the nugget alone, which the families with few parameters often miss a little.
_SINGLE_VALUE_ALLOWANCE = 0.04
# The most pairs of simultaneous values for REML, and the most values for Vecchia's likelihood.
_MAX_REML_PAIRS, _MAX_VECCHIA_VALUES = 200_000, 3_000

_LIKELIHOODS = {"reml": "REML", "vecchia": "Vecchia's likelihood"}
_KINDS: dict[HeldOutKind, str] = {
    "values": "at single values",
    "gaps": "in gaps",
    "sites": "at new sites",
    "forecasts": "in forecasts",
}
_FAULTS: dict[Fault, str] = {
    "narrow": "95% intervals that are too narrow",
    "wide": "95% intervals that are far too wide",
    "inaccurate": "clearly larger errors than a plain average of neighbouring values",
}
_OTHER_MODEL = "Try another family, a transform, or trend terms for any cycle, and validate."


@dataclass(frozen=True)
class _CheckedEstimate:
    """An estimate with its faults, and its interval score for each kind of held-out value."""

    estimate: CovarianceEstimate
    faults: dict[HeldOutKind, Fault]
    scores: dict[HeldOutKind, float]

    @property
    def description(self) -> str:
        """The faults in words. There are no figures, so that folds which agree share one note."""
        places = {
            words: [_KINDS[kind] for kind, found in self.faults.items() if found == fault]
            for fault, words in _FAULTS.items()
        }
        return ", and ".join(f"{words} ({', '.join(at)})" for words, at in places.items() if at)

    def with_notes(self, *notes: str) -> CovarianceEstimate:
        return replace(self.estimate, notes=(*notes, *self.estimate.notes))

    def with_warning(self, remedy: str, *notes: str) -> CovarianceEstimate:
        """The estimate with some notes, and with a warning if it has faults."""
        warning = f"On held-out values, this fit gives {self.description}. {remedy}"
        return self.with_notes(*([warning] if self.faults else []), *notes)


class _HeldOutCheck:
    """Checks estimates of one problem, all on the same held-out values."""

    def __init__(self, problem: EstimationProblem, family: str, count: int) -> None:
        settings = problem.settings
        is_tapered = problem.estimator == "tapered"
        self.taper = settings.taper(problem.scales.far) if is_tapered else None
        self.blocks = HeldOutBlocks(
            problem.points,
            problem.columns[:, 0],
            problem.error_variances,
            count,
            is_spatial=family == Spatial.family,
            directed=settings.drift,
        )

    def __call__(self, estimate: CovarianceEstimate, tolerance: Tolerance) -> _CheckedEstimate:
        try:
            held_out = self.blocks.errors(estimate.covariance, self.taper)
        except np.linalg.LinAlgError:  # some intervals have no width
            return _CheckedEstimate(estimate, {"values": "narrow"}, {})
        lenient = replace(tolerance, coverage=tolerance.coverage - _SINGLE_VALUE_ALLOWANCE)
        faults = {
            kind: fault
            for kind, errors in held_out.items()
            if (fault := errors.fault(lenient if kind == "values" else tolerance))
        }
        scores = {kind: errors.interval_score for kind, errors in held_out.items()}
        return _CheckedEstimate(estimate, faults, scores)


def checked_estimate(
    problem: EstimationProblem,
    family: str,
    shapes: Mapping[str, str],
    structures: Mapping[str, int],
) -> CovarianceEstimate:
    """Estimate a covariance as `problem.estimate` does, and check it on held-out values.

    An estimator that was named is obeyed, and a fault becomes a warning. The estimator "auto" goes
    on from least squares to a likelihood, and keeps the first estimate without a fault, or else
    the least bad one with a warning. It also goes on if the values have known errors, since the
    variogram gives the noisy ones as much weight as the accurate ones.
    """
    estimate = problem.estimate(family, shapes, structures)
    is_automatic = problem.settings.estimator == "auto"
    prefers_likelihood = is_automatic and problem.error_variances is not None
    for count in () if prefers_likelihood else _SCREEN_BLOCKS:
        if not _HeldOutCheck(problem, family, count)(estimate, _SCREEN).faults:
            return estimate
    check = _HeldOutCheck(problem, family, _VERDICT_BLOCKS)
    first = check(estimate, _VERDICT)
    if not is_automatic:
        is_likelihood = problem.estimator in ("vecchia", "ml", "reml")
        return first.with_warning(
            _OTHER_MODEL if is_likelihood else "Try the estimator 'auto' or 'vecchia'."
        )
    if not (first.faults or prefers_likelihood):
        return estimate

    likelihood = _likelihood_for(problem, family)
    candidates = []
    for rival in _estimates(problem, likelihood, family, shapes, structures, estimate.covariance):
        candidates.append(check(rival, _VERDICT))
        if not candidates[-1].faults:
            break
    best = _best_of([*candidates, first])
    if best is first:
        return first.with_warning(f"A likelihood did no better. {_OTHER_MODEL}")
    reason = (
        "The values have known errors"
        if prefers_likelihood
        else f"On held-out values, least squares gave {first.description}"
    )
    note = f"{reason}, so the covariance was estimated by {_LIKELIHOODS[likelihood]}."
    return best.with_warning(_OTHER_MODEL, note)


def _best_of(candidates: list[_CheckedEstimate]) -> _CheckedEstimate:
    """The first without a fault; or else the one whose worst score is closest to the best one.

    An average of the scores would let an estimate mend its gaps by ruining its new sites.
    """
    scores = pd.DataFrame([candidate.scores for candidate in candidates])
    regret = (scores / scores.min()).max(axis=1).fillna(np.inf).to_numpy()
    return next((c for c in candidates if not c.faults), candidates[regret.argmin()])


def _likelihood_for(problem: EstimationProblem, family: str) -> str:
    """REML for a spatial covariance if that is quick, and otherwise Vecchia's likelihood."""
    pairs = np.sum(np.bincount(problem.points.row) ** 2)
    return "reml" if family == Spatial.family and pairs <= _MAX_REML_PAIRS else "vecchia"


def _estimates(
    problem: EstimationProblem,
    estimator: str,
    family: str,
    shapes: Mapping[str, str],
    structures: Mapping[str, int],
    fitted: Covariance,
) -> Iterator[CovarianceEstimate]:
    """An estimator's estimates: with every automatic shape exponential, and then as `fitted`.

    Least squares chose the fitted shapes, and they may be why it failed.
    """
    rough = {part: "exponential" if shape == "auto" else shape for part, shape in shapes.items()}
    is_same = all(getattr(fitted, part).shape == shape for part, shape in rough.items())
    for choice in [rough] if is_same else [rough, shapes]:
        with suppress(KrigeboardError):  # such as a fixed parameter of another shape
            yield problem.by(estimator, _MAX_VECCHIA_VALUES).estimate(family, choice, structures)
