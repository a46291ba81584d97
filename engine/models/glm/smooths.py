"""The smooth terms of an additive model, and their penalties."""

import numpy as np
import xarray as xr

from engine.data.dataset import step_of, values_of
from engine.data.points import Frame, Points
from engine.models.glm.solver import Block
from engine.numerics.arrays import Floats
from engine.trend.design import Design
from engine.trend.inputs import Inputs
from engine.trend.terms import Harmonics, Product, SpatialBasis, Spline, Term

_MAX_TIME_FUNCTIONS, _COVARIATE_FUNCTIONS, _SITES_FOR_DETAIL = 40, 6, 30


def default_smooths(
    data: xr.Dataset, space: bool, time: bool, covariates: list[str]
) -> list[Term | str]:
    """A surface; a curve in time, with a yearly cycle from two years on; a curve per covariate."""
    observed, terms = ~np.isnan(values_of(data)), list[Term | str]()
    sites, times = int(observed.any(axis=0).sum()), int(observed.any(axis=1).sum())
    if space and sites > 3:
        terms.append(SpatialBasis(resolutions=1 + (sites >= _SITES_FOR_DETAIL)))
    if time:
        terms.append(Spline(of="time", size=int(np.clip(times // 2, 3, _MAX_TIME_FUNCTIONS))))
        year = step_of(data).per_year
        if year >= 4 and np.ptp(Frame.of(data).steps(data)) >= 2 * year - 1:
            terms.append(Harmonics(count=4))
    for name in covariates:
        is_text = name in data and data[name].dtype == object
        terms.append(name if is_text else Spline(of=name, size=_COVARIATE_FUNCTIONS))
    return terms


def penalty_blocks(design: Design, data: xr.Dataset, points: Points) -> dict[int, Block]:
    """By the term's number, a block for each term that can be smoothed."""
    inputs, blocks = Inputs(data, points.take(slice(1)), design.memory), {}
    for number, term in enumerate(design.terms):
        own = [at for at, column in enumerate(design.columns) if column.term == number]
        if own and (penalty := _penalty(term, inputs)) is not None:
            labels, columns = list(term.columns(inputs)), design.columns[own[0] : own[-1] + 1]
            kept = [labels.index(column.label) for column in columns]
            scale = np.array([column.scale for column in columns])
            penalty = penalty[np.ix_(kept, kept)] / np.outer(scale, scale)
            blocks[number] = Block(slice(own[0] + 1, own[-1] + 2), penalty)
    return blocks


def _penalty(term: Term, inputs: Inputs) -> Floats | None:
    """A straight line, which has no roughness, is charged a little, so that it can vanish too."""
    if isinstance(term, Product):
        first, second = (_penalty(factor, inputs) for factor in term.of)
        if first is None and second is None:
            return None
        a, b = (np.eye(len(factor.columns(inputs))) for factor in term.of)
        parts = [] if first is None else [np.kron(first, b)]
        return np.sum(parts + ([] if second is None else [np.kron(a, second)]), axis=0)
    if (penalty := term.penalty()) is None:
        return None
    size = len(term.columns(inputs))
    spectrum, axes = np.linalg.eigh(penalty[:size, :size])
    is_flat = spectrum < 1e-12 * spectrum.max()
    spectrum = np.where(is_flat, 0.1 * spectrum[~is_flat].min(), spectrum)
    return np.asarray(axes * (spectrum / spectrum.min()) @ axes.T)
