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
from engine.covariance.least_squares.linear_forms import FORMS, LinearForm, LinearSolution
from engine.covariance.least_squares.multistart import (
    AUTOMATIC_SHAPES,
    CANDIDATES,
    Optimum,
    decay_lengths,
    search,
    shape_tables,
)
from engine.covariance.least_squares.refinement import nested_starts, power_class_starts, refine
from engine.covariance.least_squares.variable_projection import (
    JOINT,
    LOG_ANISOTROPY,
    SPACE,
    SPACE_NUGGET_SHARE,
    TIME,
    LeastSquaresProblem,
    project,
)
from engine.covariance.least_squares.weights import WeightedBins
from engine.covariance.parameters import MIN_NUGGET, Bounds, DataScales, ParameterVector
from engine.errors import FitError, InputError, counted, listing
from engine.numerics.arrays import Floats

ShapeChoice = Literal["auto", Shape]
"""A `Shape`, or "auto" for the best of the exponential, spherical, Gaussian and Matérn shapes."""
POWER_CLASSES: dict[str, type[PowerClass]] = {
    kind.family: kind for kind in (Gneiting, Porcu, IacoCesare)
}
_NOT_CONVERGED = "The search did not converge: it stopped before the fit had settled."
_PARTS = ("space", "time", "joint")
# Decay lengths are sought between these multiples of the shortest and of the longest separation.
_MIN_LENGTH_FACTOR, _MAX_LENGTH_FACTOR = 0.2, 20.0
# Without a nugget, the Matérn smoothness that "auto" may pick, and that allowed with no warning.
_SAFE_SMOOTHNESS, _RISKY_SMOOTHNESS = 0.5, 2.0


@dataclass(frozen=True)
class VariogramFit:
    """A covariance fitted to a sample variogram, as `fit_variogram` returns it.

    Attributes
    ----------
    covariance : Covariance
        The fitted covariance.
    weighted_mse : float
        The minimised objective; see `weighted_mse`.
    converged : bool
        Whether the optimiser converged.
    notes : tuple of str
        Warnings, such as that a parameter is at a bound or that there is no spatial structure.

    Examples
    --------
    >>> import engine
    >>> sample = engine.sample_variogram(engine.load("de-pm10"))
    >>> fit = engine.fit_variogram(sample, "spatial", space="exponential")
    >>> round(fit.covariance.space.range), fit.converged, fit.notes
    (224, True, ())
    """

    covariance: Covariance
    weighted_mse: float
    converged: bool = True
    notes: tuple[str, ...] = ()


def weighted_mse(sample: SampleVariogram, covariance: Covariance, weights: int = 7) -> float:
    """Measure how far a covariance's variogram lies from a sample variogram.

    Parameters
    ----------
    sample : SampleVariogram
        The result of `sample_variogram`.
    covariance : Covariance
        The model. A `Spatial` one is compared with the bins of the first lag only.
    weights : int, default 7
        The weighting scheme, by its number in gstat; see the notes.

    Returns
    -------
    float
        The weighted mean squared error, or NaN if no bin holds a pair. Its unit depends on the
        scheme, so only values under one scheme can be compared.

    Raises
    ------
    InputError
        If there is no such scheme.

    Notes
    -----
    Over the n bins that hold pairs, with the sample's γ̂ and the model's γ,

        wMSE = Σ w · (γ̂ − γ(h, u))² / n

    For a bin of N pairs at the mean distance h and lag u, and κ from `linear_anisotropy`, the
    weight w of each scheme is:

        1, 3    N                    6     1
        2, 4    N / γ²               10    1 / γ²
        7       N / (h² + κ² u²)     11    1 / (h² + κ² u²)
        8       N / h²               12    1 / h²
        9       N / u²               13    1 / u²

    A divisor of 0 counts as the smallest other one, and distances count as at least a quarter of
    the first bin's width.

    References
    ----------
    Gräler, B., Pebesma, E. and Heuvelink, G. (2016). Spatio-temporal interpolation using gstat.
    The R Journal 8(1), table 1.

    Examples
    --------
    >>> import engine
    >>> sample = engine.sample_variogram(engine.load("de-pm10"))
    >>> joint = engine.Component(shape="matern", smoothness=0.6, sill=123.4, range=453, nugget=17.4)
    >>> round(engine.weighted_mse(sample, engine.Metric(joint=joint, anisotropy=189)), 2)
    10.05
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
    """Fit a covariance family to a sample variogram by weighted least squares.

    No starting values are needed: they and the scaling follow from the sample variogram.

    Parameters
    ----------
    sample : SampleVariogram
        The result of `sample_variogram`.
    family : str
        "spatial", "separable", "product-sum", "metric", "sum-metric", "simple-sum-metric",
        "gneiting", "porcu" or "iaco-cesare".
    space, time, joint : str, default "auto"
        The `Shape` of each component that the family has. "auto" takes the best of the exponential,
        spherical, Gaussian and Matérn shapes, but none that is smoother than the exponential and
        comes without a nugget.
    structures : mapping of str to int, optional
        The number of nested structures by component, such as `{"joint": 2}`. The default is one.
    weights : int, default 7
        The weighting scheme, by its number in gstat; see `weighted_mse`.
    fixed : mapping of str to float, optional
        Parameters to hold, by their names in the parameter table, such as `{"joint.nugget": 0}`.
    bounds : mapping of str to (float, float), optional
        Lower and upper bounds by the same names, such as `{"joint.range": (50, 500)}`.

    Returns
    -------
    VariogramFit
        The covariance, its weighted MSE and any warnings.

    Raises
    ------
    InputError
        If a family, shape or parameter is unknown, or is not valid in the data's dimension.
    FitError
        If too few bins hold pairs, or the values do not vary.

    Notes
    -----
    The objective is `weighted_mse`. Given the ranges, the best sills solve a non-negative linear
    least-squares problem (variable projection). The ranges are searched from many starts, for each
    combination of shapes. Nested structures, constraints, a free smoothness, weights that depend
    on the model and the last three families are then refined over all parameters at once.

    The closest fit to the variogram need not predict best: compare models with `cross_validate`.

    References
    ----------
    Gräler, B., Pebesma, E. and Heuvelink, G. (2016). Spatio-temporal interpolation using gstat.
    The R Journal 8(1), section 2.

    Examples
    --------
    The paper's metric model of daily PM10 in Germany:

    >>> import engine
    >>> sample = engine.sample_variogram(engine.load("de-pm10"))
    >>> fit = engine.fit_variogram(
    ...     sample, "metric", joint="matern", fixed={"joint.smoothness": 0.6}
    ... )
    >>> round(fit.covariance.anisotropy), round(fit.weighted_mse, 2)
    (189, 10.05)
    """
    if family not in (*FORMS, *POWER_CLASSES):
        known = listing([*FORMS, *POWER_CLASSES], 12)
        raise InputError(f"There is no family '{family}'. The families are {known}.")
    if unknown := [name for name in structures or () if name not in _PARTS]:
        raise InputError(f"There is no component {listing(unknown)}, only {listing(_PARTS)}.")
    anisotropy, anisotropy_notes = working_anisotropy(sample)
    bins = WeightedBins.of(sample, family, weights, anisotropy)
    if family == Spatial.family or weights not in (7, 11):  # the anisotropy plays no part
        anisotropy_notes = ()
    shapes = {"space": space, "time": time, "joint": joint}
    if family in POWER_CLASSES:
        separable = _fit_by_projection(
            sample, bins, Separable.family, dict.fromkeys(shapes, "exponential")
        ).covariance
        assert isinstance(separable, Separable)
        starts = power_class_starts(POWER_CLASSES[family], separable)
    else:
        projected = _fit_by_projection(sample, bins, family, shapes)
        counts = {
            name: n for name, n in (structures or {}).items() if name in dict(projected.covariance)
        }
        starts = nested_starts(projected.covariance, counts)
        has_smoothness = any(shape in MAX_SMOOTHNESS for shape in shapes.values())
        if not (starts[1:] or fixed or bounds or bins.is_relative or has_smoothness):
            notes = (
                *anisotropy_notes,
                *projected.notes,
                *structure_notes(projected.covariance, scales_of(sample)),
            )
            return replace(projected, notes=notes)
    vector = ParameterVector(starts[0], scales_of(sample), fixed or {}, bounds or {})
    x, converged = refine(vector, starts, lambda covariance: bins.residuals(bins.model(covariance)))
    covariance = vector.final(x)
    notes = (
        *anisotropy_notes,
        *([] if converged else [_NOT_CONVERGED]),
        *vector.bound_notes(x),
        *structure_notes(covariance, scales_of(sample)),
    )
    return VariogramFit(covariance, bins.mse(covariance), converged, notes)


def scales_of(sample: SampleVariogram) -> DataScales:
    """The typical variance, distances and lag of a sample variogram."""
    variance = float(np.nanmax(sample.gamma, initial=0)) or 1.0
    max_lag = max(float(sample.lags[-1]), 1.0)
    return DataScales(
        variance, float(sample.edges[1]), float(sample.edges[-1]), max_lag, sample.dimensions
    )


def structure_notes(covariance: Covariance, scales: DataScales) -> list[str]:
    """Warnings on a covariance that is flat in space, or too smooth to krige with safely."""
    near, far = covariance.variogram([scales.near / 2, scales.far], 0)
    flat = "There is no spatial structure to find: near sites differ as much as distant ones."
    smooth = [
        f"The {name} component is very smooth with next to no nugget, which tends to give wild "
        "predictions and narrow intervals. Compare it with the exponential shape."
        for name in _too_smooth(covariance, _RISKY_SMOOTHNESS)
    ]
    return [flat, *smooth] if near > 0.95 * far else smooth


def _fit_by_projection(
    sample: SampleVariogram, bins: WeightedBins, family: str, shapes: Mapping[str, str]
) -> VariogramFit:
    """Fit one structure per component, by variable projection.

    If an automatic shape comes out too smooth, the search is repeated without the smooth shapes.
    """
    form = FORMS[family]
    _check_bins(bins, form)
    choices = [
        _candidates(shapes[name], name, sample.dimensions) if part in form.parts else [0]
        for part, name in enumerate(_PARTS)
    ]
    problem, scales = _scaled_problem(bins, form, float(sample.edges[1]))
    while True:
        best = search(problem, choices)
        sills = project(problem, best.shapes, best.theta)[1]
        covariance = form.build(_solution(best, sills * bins.gamma.max(), scales))
        smooth = _too_smooth(covariance, _SAFE_SMOOTHNESS)
        risky = [_PARTS.index(name) for name in smooth if shapes[name] == "auto"]
        if not risky:
            break
        for part in risky:
            choices[part] = [
                index
                for index in choices[part]
                if not _is_smoother(*CANDIDATES[index], _SAFE_SMOOTHNESS)
            ]
    return VariogramFit(
        covariance,
        bins.mse(covariance),
        best.converged,
        tuple(_search_notes(best, sills, problem, form)),
    )


def _candidates(shape: str, part: str, dimensions: int) -> list[int]:
    """The indices into CANDIDATES that a choice of shape allows."""
    check_shape(shape, part, dimensions)
    wanted = (
        [name for name in AUTOMATIC_SHAPES if is_valid(name, part, dimensions)]
        if shape == "auto"
        else [shape]
    )
    allowed = [index for index, (name, _) in enumerate(CANDIDATES) if name in wanted]
    if not allowed:
        known = listing(dict.fromkeys(name for name, _ in CANDIDATES))
        raise InputError(f"There is no shape '{shape}'. The shapes are {known}.")
    return allowed


def _check_bins(bins: WeightedBins, form: LinearForm) -> None:
    distances = int(np.count_nonzero(bins.distance))
    if distances < 2:
        raise FitError(
            f"Only {counted(distances, 'distance bin')} of the variogram can be used, too few to "
            "fit. Raise the cutoff or add sites."
        )
    if form.parts != [SPACE] and not bins.lag.any():
        raise FitError(
            "The variogram has no pairs of values apart in time. Raise the longest time lag, or "
            "use spatial kriging."
        )
    if not bins.gamma.max() > 0:
        raise FitError("The values do not vary, so there is no variogram to fit.")


def _scaled_problem(
    bins: WeightedBins, form: LinearForm, width: float
) -> tuple[LeastSquaresProblem, Floats]:
    """The problem in units of the longest distance and lag, and the scale of each of θ[:4]."""
    max_distance = max(bins.distance.max(), width)
    max_lag = max(bins.lag.max(), 1.0)
    min_distance = max(bins.distance[bins.distance > 0].min(), width / 4) / max_distance
    min_lag = 1 / max_lag
    anisotropy_bounds = np.array([min_distance / 100, 100 / min_lag])
    bounds = np.zeros((6, 2))
    for part in form.parts:
        shortest = min_lag if part == TIME else min_distance
        bounds[part] = np.log([_MIN_LENGTH_FACTOR * shortest, _MAX_LENGTH_FACTOR])
    if JOINT in form.parts:
        bounds[LOG_ANISOTROPY] = np.log(anisotropy_bounds)
    if form.has_nugget_shares:
        bounds[SPACE_NUGGET_SHARE:] = MIN_NUGGET, 1.0
    # Weights that depend on the model start from the sample's γ.
    weight = bins.weight
    if bins.is_relative:
        weight = weight / np.maximum(bins.gamma / bins.gamma.max(), 0.01) ** 2
    problem = LeastSquaresProblem(
        distance=bins.distance / max_distance,
        lag=bins.lag / max_lag,
        gamma=bins.gamma / bins.gamma.max(),
        root_weight=np.sqrt(weight / weight.sum()),
        tables=shape_tables(),
        terms=np.array([[factor in term for factor in range(5)] for term in form.terms]),
        floors=np.array(list(form.terms.values())),
        lower=bounds[:, 0].copy(),
        upper=bounds[:, 1].copy(),
    )
    return problem, np.array([max_distance, max_lag, max_distance, max_distance / max_lag])


def _solution(best: Optimum, sills: Floats, scales: Floats) -> LinearSolution:
    """An optimum of the scaled problem, in the units of the data."""
    *lengths, anisotropy = np.exp(best.theta[:4]) * scales
    shares = [*best.theta[SPACE_NUGGET_SHARE:], 0.0]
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
    return LinearSolution(sills.tolist(), space, time, joint, float(anisotropy))


def _search_notes(
    best: Optimum, sills: Floats, problem: LeastSquaresProblem, form: LinearForm
) -> list[str]:
    notes = [] if best.converged else [_NOT_CONVERGED]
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
    """The components that have next to no nugget and are smoother than a Matérn of order `limit`.

    They may fit the bins well, but kriging would extrapolate wildly with them. In a sum-metric
    model only the joint component counts, since it adds its roughness to the other two.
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
