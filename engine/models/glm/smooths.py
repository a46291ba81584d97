"""The smooth terms of an additive model, and their penalties."""

import numpy as np
import xarray as xr

from engine.data.dataset import is_survey, step_of, values_of
from engine.data.points import Points, ReferenceFrame
from engine.models.glm.solver import PenaltyBlock
from engine.numerics.arrays import Floats
from engine.trend.cycles import find_time_terms
from engine.trend.design import Design
from engine.trend.inputs import Inputs
from engine.trend.terms import Harmonics, Product, SpatialBasis, Spline, Term

_MAX_TIME_FUNCTIONS = 40
_COVARIATE_FUNCTIONS = 6
_SITES_FOR_DETAIL = 30


def default_smooths(
    data: xr.Dataset, space: bool, time: bool, covariates: list[str]
) -> list[Term | str]:
    """A surface, a curve in time, and a curve for each covariate.

    The curve in time comes with the cycles and the linear trend that the data show, and from two
    years on always with a yearly cycle.
    """
    observed, terms = ~np.isnan(values_of(data)), list[Term | str]()
    sites = int(observed.any(axis=0).sum())
    times = int(observed.any(axis=1).sum())
    if space and sites > 3:
        terms.append(SpatialBasis(resolutions=2 if sites >= _SITES_FOR_DETAIL else 1))
    if time and not is_survey(data):
        terms.append(Spline(of="time", size=int(np.clip(times // 2, 3, _MAX_TIME_FUNCTIONS))))
        year = step_of(data).per_year
        if year >= 4 and np.ptp(ReferenceFrame.of(data).steps(data)) >= 2 * year - 1:
            terms.append(Harmonics(count=4))
        labels = {term.label for term in terms if isinstance(term, Term)}
        terms += [term for term in find_time_terms(data) if term.label not in labels]
    for name in covariates:
        is_text = name in data and data[name].dtype == object
        terms.append(name if is_text else Spline(of=name, size=_COVARIATE_FUNCTIONS))
    return terms


def penalty_blocks(design: Design, data: xr.Dataset, points: Points) -> dict[int, PenaltyBlock]:
    """By the term's number, a block for each term that can be smoothed."""
    inputs = Inputs(data, points.take(slice(1)), design.memory)
    blocks = {}
    for number, term in enumerate(design.terms):
        indices = [at for at, column in enumerate(design.columns) if column.term == number]
        if indices and (penalty := _penalty(term, inputs)) is not None:
            labels = list(term.columns(inputs))
            columns = design.columns[indices[0] : indices[-1] + 1]
            kept = [labels.index(column.label) for column in columns]
            scale = np.array([column.scale for column in columns])
            penalty = penalty[np.ix_(kept, kept)] / np.outer(scale, scale)
            blocks[number] = PenaltyBlock(slice(indices[0] + 1, indices[-1] + 2), penalty)
    return blocks


def _penalty(term: Term, inputs: Inputs) -> Floats | None:
    """A term's positive definite penalty matrix, or None if it is not smoothed.

    A straight line has no roughness, but gets a small penalty so that it too can shrink to 0.
    """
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
    eigenvalues, eigenvectors = np.linalg.eigh(penalty[:size, :size])
    is_flat = eigenvalues < 1e-12 * eigenvalues.max()
    eigenvalues = np.where(is_flat, 0.1 * eigenvalues[~is_flat].min(), eigenvalues)
    return np.asarray(eigenvectors * (eigenvalues / eigenvalues.min()) @ eigenvectors.T)
