"""Weighted least-squares fitting of a covariance family to a sample variogram."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from engine.arrays import Flags, Floats
from engine.covariance import descent
from engine.covariance.anisotropy import working_anisotropy
from engine.covariance.families import Covariance, Spatial, SumMetric
from engine.covariance.forms import FORMS, LEAST_NUGGET, Form, Solution
from engine.covariance.sample import SampleVariogram
from engine.covariance.search import CANDIDATES, Optimum, decay_lengths, search, shape_tables
from engine.covariance.shapes import Component, Shape
from engine.errors import FitError, InputError, counted, listing

ShapeChoice = Literal["auto", Shape]
_PARTS = ("space", "time", "joint")
# Decay lengths are sought between these multiples of the shortest and of the longest separation.
_SHORTEST, _LONGEST = 0.2, 20.0


@dataclass(frozen=True)
class VariogramFit:
    """A covariance, and how closely it follows the sample variogram."""

    covariance: Covariance
    weighted_mse: float
    converged: bool = True
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class _Bins:
    """The bins that take part in a fit."""

    distance: Floats
    lag: Floats
    gamma: Floats
    weight: Floats
    anisotropy: float
    notes: tuple[str, ...]

    @classmethod
    def of(cls, sample: SampleVariogram, family: str) -> "_Bins":
        used: Flags = sample.pairs > 0
        anisotropy, notes = working_anisotropy(sample)
        lag = sample.lag
        if family == Spatial.family:
            used[1:], used[0, 0], lag, notes = False, False, np.zeros_like(lag), ()
        h, u = sample.distance[used], lag[used]
        # Sites that nearly coincide would otherwise take all of the weight.
        least = np.where(np.nonzero(used)[0] == 0, sample.edges[1] / 4, 0)
        weight = sample.pairs[used] / np.maximum(h**2 + (anisotropy * u) ** 2, least**2)
        return cls(h, u, sample.gamma[used], weight, anisotropy, notes)

    def mse(self, covariance: Covariance) -> float:
        residual = self.gamma - covariance.variogram(self.distance, self.lag)
        return float(np.mean(self.weight * residual**2))


def weighted_mse(sample: SampleVariogram, covariance: Covariance) -> float:
    """The mean over non-empty bins of ``pairs / (h² + (κ u)²) · residual²``.

    These are the weights of gstat's scheme 7, with κ the linear anisotropy estimate.
    """
    return _Bins.of(sample, covariance.family).mse(covariance)


def fit_variogram(
    sample: SampleVariogram,
    family: str,
    *,
    space: ShapeChoice = "auto",
    time: ShapeChoice = "auto",
    joint: ShapeChoice = "auto",
) -> VariogramFit:
    """Minimise :func:`weighted_mse` over a family's parameters and the shapes left on "auto".

    Starting values, bounds and scaling all follow from the sample variogram.
    """
    if family not in FORMS:
        raise InputError(f"There is no family '{family}'. The families are {listing(FORMS)}.")
    form, bins = FORMS[family], _Bins.of(sample, family)
    _check(bins, form)
    choices = [
        _candidates(shape) if part in form.parts else [0]
        for part, shape in enumerate((space, time, joint))
    ]
    problem, scales = _scaled_problem(bins, form, float(sample.edges[1]))
    best = search(problem, choices)
    sills = descent.project(problem, best.shapes, best.theta)[1]
    covariance = form.build(_solution(best, sills * bins.gamma.max(), scales))
    notes = (*bins.notes, *_notes(best, sills, problem, form), *_too_smooth(covariance))
    return VariogramFit(covariance, bins.mse(covariance), best.converged, notes)


def _candidates(shape: str) -> list[int]:
    allowed = [index for index, (name, _) in enumerate(CANDIDATES) if shape in ("auto", name)]
    if not allowed:
        known = listing(dict.fromkeys(name for name, _ in CANDIDATES))
        raise InputError(f"There is no shape '{shape}'. The shapes are {known}.")
    return allowed


def _check(bins: _Bins, form: Form) -> None:
    distances = int(np.count_nonzero(bins.distance))
    if distances < 2:
        raise FitError(
            f"Only {counted(distances, 'distance bin')} of the variogram can be used, too few to "
            "fit. Raise the cutoff or add sites."
        )
    if form.parts != [descent.SPACE] and not bins.lag.any():
        raise FitError(
            "The variogram has no pairs of values apart in time. Raise the longest time lag, or "
            "use spatial kriging."
        )
    if not bins.gamma.max() > 0:
        raise FitError("The values do not vary, so there is no variogram to fit.")


def _scaled_problem(bins: _Bins, form: Form, width: float) -> tuple[descent.Problem, Floats]:
    """The problem in units of the longest distance and lag, and the scale of each of θ[:4]."""
    far, late = max(bins.distance.max(), width), max(bins.lag.max(), 1.0)
    near, soon = max(bins.distance[bins.distance > 0].min(), width / 4) / far, 1 / late
    speed = np.array([near / 100, 100 / soon])
    bounds = np.zeros((6, 2))
    for part in form.parts:
        shortest = soon if part == descent.TIME else near
        bounds[part] = np.log([_SHORTEST * shortest, _LONGEST])
    if descent.JOINT in form.parts:
        bounds[descent.LOG_ANISOTROPY] = np.log(speed)
    if form.has_nugget_shares:
        bounds[descent.SPACE_NUGGET_SHARE :] = LEAST_NUGGET, 1.0
    problem = descent.Problem(
        distance=bins.distance / far,
        lag=bins.lag / late,
        gamma=bins.gamma / bins.gamma.max(),
        root_weight=np.sqrt(bins.weight / bins.weight.sum()),
        tables=shape_tables(),
        terms=np.array([[factor in term for factor in range(5)] for term in form.terms]),
        floors=np.array(list(form.terms.values())),
        lower=bounds[:, 0].copy(),
        upper=bounds[:, 1].copy(),
    )
    return problem, np.array([far, late, far, far / late])


def _solution(best: Optimum, sills: Floats, scales: Floats) -> Solution:
    *lengths, anisotropy = np.exp(best.theta[:4]) * scales
    shares = [*best.theta[descent.SPACE_NUGGET_SHARE :], 0.0]
    space, time, joint = (
        Component(
            shape=CANDIDATES[candidate][0],
            smoothness=CANDIDATES[candidate][1],
            range=length / decay_lengths()[candidate],
            sill=1 - share,
            nugget=share,
        )
        for candidate, length, share in zip(best.shapes, lengths, shares, strict=True)
    )
    return Solution(sills.tolist(), space, time, joint, float(anisotropy))


def _notes(best: Optimum, sills: Floats, problem: descent.Problem, form: Form) -> list[str]:
    notes = [] if best.converged else ["The search stopped before the fit had settled."]
    for part in form.parts:
        if not np.any((sills > problem.floors)[problem.terms[:, part]]):
            notes.append(f"The {_PARTS[part]} component has no sill, so its range means nothing.")
        elif best.theta[part] >= problem.upper[part]:
            notes.append(
                f"The {_PARTS[part]} range is at its upper bound: the variogram does not level "
                "off within the bins, so only the ratio of sill to range is known."
            )
    return notes


def _too_smooth(covariance: Covariance) -> list[str]:
    """A near-perfect fit to the bins can still imply a field that kriging extrapolates wildly."""
    parts = {name: part for name, part in covariance if isinstance(part, Component)}
    return [
        f"The {name} component is Gaussian with next to no nugget, which tends to give wild "
        "predictions and narrow intervals. Compare it with the exponential shape."
        for name, part in parts.items()
        if part.shape == "gaussian" and part.nugget < 1e-3 * part.sill
        if not isinstance(covariance, SumMetric)
    ]
