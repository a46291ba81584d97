"""Data made ready for the likelihood: on the modelled scale, checked, and thinned if large."""

import numpy as np
import xarray as xr

from engine.data.dataset import values_of
from engine.data.transforms import Transform
from engine.errors import FitError, counted, listing, unfit_observations
from engine.models.basis.blocks import Patterns, work
from engine.models.basis.covariances import Covariances
from engine.models.basis.estimation import SINGULAR
from engine.models.basis.likelihood import Likelihood, Solution
from engine.models.basis.reporting import Coefficients
from engine.models.basis.settings import BasisSettings
from engine.models.basis.terms import Terms
from engine.numerics.arrays import Floats, Integers

# Limits on functions × sites, for prediction and for the search.
MAX_WEIGHTS, _MAX_SEARCHED_WEIGHTS = 8_000, 900
# Limits on `work`, for a fold of a validation and for the search.
MAX_FOLD_WORK, _MAX_SEARCHED_WORK = 5e11, 6e8


def modelled(model: BasisSettings, data: xr.Dataset) -> xr.Dataset:
    """The sites and times that hold a value, on the scale that is modelled."""
    observed = ~np.isnan(values_of(data))
    if observed.any(axis=0).sum() < 2:
        raise FitError("The basis-function model needs values from at least two sites.")
    data = data.isel(time=observed.any(axis=1), site=observed.any(axis=0))
    if model.transform == "none":
        return data
    logs = Transform(kind="log", shift=model.shift).apply(values_of(data))
    attrs = {name: (f"log {text}" if text else "") for name, text in data["value"].attrs.items()}
    return data.assign(value=(("time", "site"), logs, attrs))


def arrange(terms: Terms, covariances: Covariances, data: xr.Dataset) -> Likelihood:
    """The likelihood of `data`, if the terms are complete and distinct there."""
    values = values_of(data)
    layout = terms.layout(data, observed := ~np.isnan(values))
    if layout.problems:
        raise unfit_observations(layout.problems)
    if (weights := len(terms.fields) * len(layout.sites)) > MAX_WEIGHTS:
        raise FitError(
            f"{counted(len(terms.fields), 'temporal function')} at {len(layout.sites):,} sites "
            f"make {weights:,} weights, and the limit is {MAX_WEIGHTS:,}. Use fewer of either."
        )
    design = layout.design()[observed]
    if len(design) <= design.shape[1] + 1:
        raise FitError(
            f"{counted(len(design), 'value')} cannot determine "
            f"{counted(design.shape[1], 'coefficient')}."
        )
    if tied := _tied(design, Coefficients.of(terms).labels):
        if len(tied) == 1:
            raise FitError(
                f"The term {listing(tied)} is 0 wherever there is a value. Leave it out."
            )
        raise FitError(f"The terms {listing(tied)} repeat one another. Leave one of them out.")
    return Likelihood(layout, values, covariances)


def condition(terms: Terms, covariances: Covariances, data: xr.Dataset, theta: Floats) -> Solution:
    """The solution for `data` at known covariance parameters."""
    return solve(arrange(terms, covariances, data), theta)


def solve(data: Likelihood, theta: Floats) -> Solution:
    """The solution, or an error that names the remedy."""
    try:
        return data.at(theta)
    except np.linalg.LinAlgError:
        raise FitError(SINGULAR) from None


def block_sizes(data: xr.Dataset, scattered: bool) -> Integers:
    """The sites in each pattern. Hiding `scattered` values may give each time a pattern."""
    observed = ~np.isnan(values_of(data))
    if scattered or not observed.any():
        return np.asarray(observed.sum(axis=1))
    return Patterns.of(observed).sizes


def affordable(data: Likelihood) -> Likelihood:
    """All of the data; or a fixed random choice of sites that the search can handle in seconds."""
    order, part = np.random.default_rng(0).permutation(data.values.shape[1]), data
    count = min(len(order), _MAX_SEARCHED_WEIGHTS // data.functions.shape[1])
    while True:
        if count < len(order):
            sites = np.sort(order[:count])
            part = Likelihood(
                data.layout.take(slice(None), sites), data.values[:, sites], data.covariances
            )
        if work(part.patterns.sizes) <= _MAX_SEARCHED_WORK:
            break
        count = int(0.85 * count)
    design = None if part is data else part.layout.design()[part.observed]
    if design is not None and (tied := _tied(design, [""] * design.shape[1])):
        raise FitError(
            f"With so many sites the covariances come from {count} of them, among which "
            f"{counted(len(tied), 'term')} cannot be told apart. Merge rare categories, or use "
            "fewer sites."
        )
    return part


def _tied(design: Floats, labels: list[str]) -> list[str]:
    norms = np.linalg.norm(design, axis=0)
    scaled = design / np.where(norms > 0, norms, 1)
    sizes, directions = np.linalg.eigh(scaled.T @ scaled)
    tied = (np.abs(directions[:, 0]) > 1e-4) & (sizes[0] < 1e-11)
    return [label for label, is_tied in zip(labels, tied, strict=True) if is_tied]
