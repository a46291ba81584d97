"""Weighted least-squares fitting of a covariance family to a sample variogram."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from engine.covariance.empirical.anisotropy import working_anisotropy
from engine.covariance.empirical.variogram import SampleVariogram
from engine.covariance.families.classical import Covariance, Separable, Spatial, SumMetric
from engine.covariance.families.nonseparable import Gneiting, IacoCesare, Porcu, PowerClass
from engine.covariance.families.shapes import (
    MAX_SMOOTHNESS,
    Component,
    Shape,
    check_shape,
    is_valid,
)
from engine.covariance.least_squares import variable_projection as descent
from engine.covariance.least_squares.linear_forms import FORMS, Form, Solution
from engine.covariance.least_squares.multistart import (
    AUTOMATIC,
    CANDIDATES,
    Optimum,
    decay_lengths,
    search,
    shape_tables,
)
from engine.covariance.least_squares.refinement import class_starts, nested_starts, refine
from engine.covariance.least_squares.weights import WeightedBins
from engine.covariance.parameters import LEAST_NUGGET, Bounds, Scales, Vector
from engine.errors import FitError, InputError, counted, listing
from engine.numerics.arrays import Floats

ShapeChoice = Literal["auto", Shape]
CLASSES: dict[str, type[PowerClass]] = {kind.family: kind for kind in (Gneiting, Porcu, IacoCesare)}
_UNSETTLED = "The search did not converge: it stopped before the fit had settled."
_PARTS = ("space", "time", "joint")
# Decay lengths are sought between these multiples of the shortest and of the longest separation.
_SHORTEST, _LONGEST = 0.2, 20.0
# Without a nugget, the Matérn smoothness that "auto" may pick, and that which passes unremarked.
_SAFE_SMOOTHNESS, _RISKY_SMOOTHNESS = 0.5, 2.0


@dataclass(frozen=True)
class VariogramFit:
    """A covariance, and how closely it follows the sample variogram."""

    covariance: Covariance
    weighted_mse: float
    converged: bool = True
    notes: tuple[str, ...] = ()


def weighted_mse(sample: SampleVariogram, covariance: Covariance, weights: int = 7) -> float:
    """The mean over non-empty bins of weight · residual².

    `weights` is one of gstat's schemes. The default is ``pairs / (h² + (κ u)²)``, with κ the linear
    anisotropy estimate.
    """
    anisotropy = working_anisotropy(sample)[0]
    return WeightedBins.of(sample, covariance.family, weights, anisotropy).mse(covariance)


def fit_variogram(
    sample: SampleVariogram,
    family: str,
    *,
    space: str = "auto",
    time: str = "auto",
    joint: str = "auto",
    structures: Mapping[str, int] | None = None,
    weights: int = 7,
    fixed: Mapping[str, float] | None = None,
    bounds: Bounds | None = None,
) -> VariogramFit:
    """Minimise :func:`weighted_mse` over a family's parameters and the shapes left on "auto".

    `structures` gives the number of nested structures in any component. `fixed` and `bounds` go by
    the names in the parameter table. Starting values and scaling follow from the sample variogram.
    """
    if family not in (*FORMS, *CLASSES):
        raise InputError(
            f"There is no family '{family}'. The families are {listing([*FORMS, *CLASSES], 12)}."
        )
    if unknown := [name for name in structures or () if name not in _PARTS]:
        raise InputError(f"There is no component {listing(unknown)}, only {listing(_PARTS)}.")
    anisotropy, remarks = working_anisotropy(sample)
    bins = WeightedBins.of(sample, family, weights, anisotropy)
    remarks *= family != Spatial.family and weights in (7, 11)
    shapes = {"space": space, "time": time, "joint": joint}
    if family in CLASSES:
        simple = _project(
            sample, bins, Separable.family, dict.fromkeys(shapes, "exponential")
        ).covariance
        assert isinstance(simple, Separable)
        starts = class_starts(CLASSES[family], simple)
    else:
        first = _project(sample, bins, family, shapes)
        counts = {
            name: n for name, n in (structures or {}).items() if name in dict(first.covariance)
        }
        starts = nested_starts(first.covariance, counts)
        has_smoothness = any(shape in MAX_SMOOTHNESS for shape in shapes.values())
        if not (starts[1:] or fixed or bounds or bins.is_relative or has_smoothness):
            notes = (*remarks, *first.notes, *structure_notes(first.covariance, scales_of(sample)))
            return replace(first, notes=notes)
    vector = Vector(starts[0], scales_of(sample), fixed or {}, bounds or {})
    x, converged = refine(vector, starts, lambda covariance: bins.residuals(bins.model(covariance)))
    covariance = vector.final(x)
    notes = (
        *remarks,
        *[_UNSETTLED] * (not converged),
        *vector.bound_notes(x),
        *structure_notes(covariance, scales_of(sample)),
    )
    return VariogramFit(covariance, bins.mse(covariance), converged, notes)


def scales_of(sample: SampleVariogram) -> Scales:
    """The sizes that a sample variogram suggests."""
    variance = float(np.nanmax(sample.gamma, initial=0)) or 1.0
    late = max(float(sample.lags[-1]), 1.0)
    return Scales(
        variance, float(sample.edges[1]), float(sample.edges[-1]), late, sample.dimensions
    )


def structure_notes(covariance: Covariance, scales: Scales) -> list[str]:
    """Warnings on a covariance that is flat in space, or too smooth to krige with safely."""
    near, far = covariance.variogram([scales.near / 2, scales.far], 0)
    flat = "There is no spatial structure to find: near sites differ as much as distant ones."
    smooth = [
        f"The {name} component is very smooth with next to no nugget, which tends to give wild "
        "predictions and narrow intervals. Compare it with the exponential shape."
        for name in _too_smooth(covariance, _RISKY_SMOOTHNESS)
    ]
    return [*[flat] * bool(near > 0.95 * far), *smooth]


def _project(
    sample: SampleVariogram, bins: WeightedBins, family: str, shapes: Mapping[str, str]
) -> VariogramFit:
    """The best single structures, by variable projection."""
    form = FORMS[family]
    _check(bins, form)
    choices = [
        _candidates(shapes[name], name, sample.dimensions) if part in form.parts else [0]
        for part, name in enumerate(_PARTS)
    ]
    problem, scales = _scaled_problem(bins, form, float(sample.edges[1]))
    while True:
        best = search(problem, choices)
        sills = descent.project(problem, best.shapes, best.theta)[1]
        covariance = form.build(_solution(best, sills * bins.gamma.max(), scales))
        smooth = _too_smooth(covariance, _SAFE_SMOOTHNESS)
        risky = [_PARTS.index(name) for name in smooth if shapes[name] == "auto"]
        if not risky:
            break
        for part in risky:
            choices[part] = [
                at for at in choices[part] if not _is_smoother(*CANDIDATES[at], _SAFE_SMOOTHNESS)
            ]
    return VariogramFit(
        covariance, bins.mse(covariance), best.converged, tuple(_notes(best, sills, problem, form))
    )


def _candidates(shape: str, part: str, dimensions: int) -> list[int]:
    check_shape(shape, part, dimensions)
    wanted = (
        [name for name in AUTOMATIC if is_valid(name, part, dimensions)]
        if shape == "auto"
        else [shape]
    )
    allowed = [index for index, (name, _) in enumerate(CANDIDATES) if name in wanted]
    if not allowed:
        known = listing(dict.fromkeys(name for name, _ in CANDIDATES))
        raise InputError(f"There is no shape '{shape}'. The shapes are {known}.")
    return allowed


def _check(bins: WeightedBins, form: Form) -> None:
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


def _scaled_problem(bins: WeightedBins, form: Form, width: float) -> tuple[descent.Problem, Floats]:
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
    # Weights that depend on the model start from the sample's γ.
    weight = bins.weight / np.maximum(bins.gamma / bins.gamma.max(), 0.01) ** (2 * bins.is_relative)
    problem = descent.Problem(
        distance=bins.distance / far,
        lag=bins.lag / late,
        gamma=bins.gamma / bins.gamma.max(),
        root_weight=np.sqrt(weight / weight.sum()),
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
    notes = [] if best.converged else [_UNSETTLED]
    for part in form.parts:
        if not np.any((sills > problem.floors)[problem.terms[:, part]]):
            notes.append(f"The {_PARTS[part]} component has no sill, so its range means nothing.")
        elif best.theta[part] >= problem.upper[part]:
            notes.append(
                f"The {_PARTS[part]} range is at its upper bound: the variogram does not level "
                "off within the bins, so only the ratio of sill to range is known."
            )
    return notes


def _too_smooth(covariance: Covariance, limit: float) -> list[str]:
    """The parts that may fit the bins well, but that kriging would extrapolate wildly.

    In a sum, the parts in space alone and in time alone come with the joint part's roughness.
    """
    return [
        name
        for name, part in covariance
        if isinstance(part, Component) and part.nugget < 1e-3 * part.sill
        if _is_smoother(part.shape, part.smoothness, limit)
        if name == "joint" or not isinstance(covariance, SumMetric)
    ]


def _is_smoother(shape: str, smoothness: float | None, limit: float) -> bool:
    return shape == "gaussian" or (shape == "matern" and (smoothness or 0) > limit)
