"""Data made ready for the likelihood: on the modelled scale, checked, and thinned if large."""

import numpy as np
import xarray as xr

from engine.data.dataset import values_of
from engine.data.transforms import Transform
from engine.errors import FitError, counted, listing, unfit_observations
from engine.models.basis.covariances import Covariances
from engine.models.basis.estimation.autoregressive import gap_work
from engine.models.basis.estimation.blocks import MissingnessPatterns, inversion_cost
from engine.models.basis.estimation.likelihood import BasisLikelihood, LikelihoodTerms
from engine.models.basis.estimation.maximisation import SINGULAR
from engine.models.basis.reporting import CoefficientLabels
from engine.models.basis.settings import BasisSettings
from engine.models.basis.terms import MeanTerms
from engine.numerics.arrays import Floats, Integers

# Limits on functions × sites, for prediction and for the search.
MAX_WEIGHTS = 8_000
_MAX_SEARCHED_WEIGHTS = 900
# Limits on `inversion_cost`, for a fold of a validation and for the search.
MAX_FOLD_WORK = 5e11
_MAX_SEARCHED_WORK = 6e8
# The limit on `gap_work` for the search.
_MAX_SEARCHED_GAP_WORK = 2e9


def modelled_data(model: BasisSettings, data: xr.Dataset) -> xr.Dataset:
    """The sites and times that hold a value, on the scale that is modelled."""
    observed = ~np.isnan(values_of(data))
    if observed.any(axis=0).sum() < 2:
        raise FitError("The basis-function model needs values from at least two sites.")
    data = data.isel(time=observed.any(axis=1), site=observed.any(axis=0))
    if model.residual.autoregressive:
        data = data.sortby("time")
    if model.transform == "none":
        return data
    logs = Transform(kind="log", shift=model.shift).apply(values_of(data))
    attrs = {name: (f"log {text}" if text else "") for name, text in data["value"].attrs.items()}
    return data.assign(value=(("time", "site"), logs, attrs))


def make_likelihood(
    terms: MeanTerms, covariances: Covariances, data: xr.Dataset
) -> BasisLikelihood:
    """The likelihood of `data`, after checking that the terms are complete and not collinear."""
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
    if collinear := _collinear_terms(design, CoefficientLabels.of(terms).labels):
        if len(collinear) == 1:
            raise FitError(
                f"The term {listing(collinear)} is 0 wherever there is a value. Leave it out."
            )
        raise FitError(f"The terms {listing(collinear)} repeat one another. Leave one of them out.")
    return BasisLikelihood(layout, values, covariances)


def condition(
    terms: MeanTerms, covariances: Covariances, data: xr.Dataset, theta: Floats
) -> LikelihoodTerms:
    """The solution for `data` at known covariance parameters."""
    return solve(make_likelihood(terms, covariances, data), theta)


def solve(data: BasisLikelihood, theta: Floats) -> LikelihoodTerms:
    """The likelihood's terms at θ. A singular covariance raises an error that names the remedy."""
    try:
        return data.at(theta)
    except np.linalg.LinAlgError:
        raise FitError(SINGULAR) from None


def block_sizes(data: xr.Dataset, scattered: bool) -> Integers:
    """The number of sites in each missingness pattern.

    If `scattered` values will be hidden, each time counts as a pattern of its own.
    """
    observed = ~np.isnan(values_of(data))
    if scattered or not observed.any():
        return np.asarray(observed.sum(axis=1))
    return MissingnessPatterns.of(observed).sizes


def subsample_sites(data: BasisLikelihood, autocorrelated: bool) -> BasisLikelihood:
    """The likelihood of all sites, or of a seeded sample that can be maximised in seconds."""
    order = np.random.default_rng(0).permutation(data.values.shape[1])
    part = data
    count = min(len(order), _MAX_SEARCHED_WEIGHTS // data.functions.shape[1])
    while True:
        if count < len(order):
            sites = np.sort(order[:count])
            part = BasisLikelihood(
                data.layout.take(slice(None), sites), data.values[:, sites], data.covariances
            )
        if autocorrelated:
            if gap_work(part.observed, part.functions.shape[1]) <= _MAX_SEARCHED_GAP_WORK:
                break
        elif inversion_cost(part.patterns.sizes) <= _MAX_SEARCHED_WORK:
            break
        count = int(0.85 * count)
    design = None if part is data else part.layout.design()[part.observed]
    if design is not None and (collinear := _collinear_terms(design, [""] * design.shape[1])):
        raise FitError(
            f"With so many sites the covariances come from {count} of them, among which "
            f"{counted(len(collinear), 'term')} cannot be told apart. Merge rare categories, or "
            "use fewer sites."
        )
    return part


def _collinear_terms(design: Floats, labels: list[str]) -> list[str]:
    """The labels of the columns that take part in a linear dependence, if there is one."""
    norms = np.linalg.norm(design, axis=0)
    scaled = design / np.where(norms > 0, norms, 1)
    sizes, directions = np.linalg.eigh(scaled.T @ scaled)
    collinear = (np.abs(directions[:, 0]) > 1e-4) & (sizes[0] < 1e-11)
    return [label for label, is_collinear in zip(labels, collinear, strict=True) if is_collinear]
