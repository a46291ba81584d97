"""Network design from a fit: the checks, the search and the result."""

from collections.abc import Callable
from itertools import islice

import numpy as np
import pandas as pd
import xarray as xr

from engine.data.dataset import COORDINATES, step_of, values_of
from engine.data.site_names import site_names
from engine.data.space.geometry import Sites
from engine.data.time.steps import format_times
from engine.errors import InputError, KrigeboardError, counted, listing
from engine.mapping.covariates import check_covariates, needed_covariates
from engine.mapping.design.baseline import CurrentUncertainty
from engine.mapping.design.checks import check_design
from engine.mapping.design.conditioning import ConditionedField
from engine.mapping.design.criteria import DesignCriterion, ExceedanceDoubt, MeanVariance
from engine.mapping.design.greedy import GreedySearch, spread_out
from engine.mapping.design.places import (
    as_new_places,
    cells_on_land,
    site_table,
    with_covariates_of_cells,
    working_sites,
)
from engine.mapping.design.result import NetworkDesign
from engine.mapping.grids import GRID_ATTRIBUTES
from engine.mapping.predictor import Progress, check_limit
from engine.models.anomalies.model import Anomalies
from engine.models.contract import Fit
from engine.models.demands import admitted_design
from engine.models.kriging.presets import SpatialKriging
from engine.numerics.arrays import Floats, Integers
from engine.parallel.threads import one_blas_thread

# So many covariances of cells with candidates are kept, for no fewer than so many candidates.
SCREENED_PAIRS, _MIN_SCREENED = 2_000_000, 250
_MIN_DOUBT, _SMALL_GAIN = 1e-6, 0.001


def design_network(
    fit: Fit,
    data: xr.Dataset,
    targets: xr.Dataset,
    count: int = 10,
    *,
    candidates: xr.Dataset | None = None,
    limit: float | None = None,
    progress: Callable[[float], None] | None = None,
) -> NetworkDesign:
    """Choose places for new sites, and rank today's sites by how little is lost without them.

    Each new site is the candidate that most lowers the mean prediction variance over the targets,
    given those chosen before it. With a `limit`, it lowers the doubt about exceeding that instead.

    Parameters
    ----------
    fit : Fit
        The fitted model. If it has no covariance in space, `anomalies` or else `spatial-kriging`
        is fitted in its place, and a note says so.
    data : xarray.Dataset
        The data that it was fitted to.
    targets : xarray.Dataset
        The region and the period, from `make_grid` or `make_targets`, with the covariates that
        the model needs. See also `fit_for_targets`.
    count : int, default 10
        The number of new sites, from 1 to 200. As many of today's are taken away in turn, but no
        more than a quarter of them.
    candidates : xarray.Dataset, optional
        The places to choose from, from `make_targets`. By default, the targets. If those are a
        grid and the sites are on land, cells at sea or in a large lake are not chosen.
    limit : float, optional
        A threshold for single values, in the unit of the data.
    progress : callable, optional
        Called with the share of the work that is done. It may raise an error to stop the work.

    Returns
    -------
    NetworkDesign
        The two rankings, and the uncertainty over the region before and after.

    Raises
    ------
    InputError
        If there are too few candidates or too many places, a covariate is lacking, no covariance
        can be fitted, or there is no doubt about the limit.

    Notes
    -----
    With C the covariance of the kriging errors, a site at c removes C(a, c)² / C(c, c) from the
    variance at a. That is taken as a share of the fit's own prediction variance there, so gains
    are on the data's scale whatever the transform. The doubt is p (1 − p), for the probability p
    of a value above the limit.

    Examples
    --------
    >>> import engine
    >>> data = engine.load("midwest-ozone").isel(time=slice(10), site=slice(0, None, 5))
    >>> fit = engine.make_model("anomalies").fit(data)
    >>> grid = engine.make_grid(data, 25, region="Illinois")
    >>> engine.design_network(fit, data, grid, 2).new_sites["location"].tolist()
    ['60 km S of Sterling, IL', '23 km S of Urbana, IL']
    """
    report = progress or (lambda _: None)
    check_limit(limit)
    check_design(fit, data, targets, count, candidates)
    targets = targets.sortby("time")
    sites, completeness, notes = working_sites(data, targets)
    asked = _request_attributes(fit, data, targets, candidates)
    with admitted_design(fit, data, _pairs(data, targets, candidates)), one_blas_thread():
        fit, remarks = _with_covariance(fit, data)
        needed, projected = needed_covariates(fit, data), fit.observations.frame.projected
        check_covariates(needed, data, targets)
        cells = as_new_places(targets, "cell")
        current = CurrentUncertainty.of(fit, data, cells, limit, lambda done: report(0.4 * done))
        is_known = np.isfinite(current.variances)
        if not is_known.any():
            raise InputError(" ".join(["The model has no prediction here.", *current.problems]))
        if missing := int(np.sum(~is_known)):
            left_out = (
                f"The region is taken without {counted(missing, 'place')} with no prediction."
            )
            notes += [left_out, *current.problems[:3]]
        row, own_row = _best_covered_time(data, targets)
        cells, sites = cells.isel(site=is_known, time=[row]), sites.isel(time=[own_row])
        if candidates is None:
            offered, on_water = cells_on_land(targets.isel(site=is_known, time=[row]), sites)
            notes += on_water
        else:
            notes += candidates.attrs.get("warnings", ())
            offered, borrowed = with_covariates_of_cells(candidates, cells, needed, projected)
            notes += borrowed
        if count > offered.sizes["site"]:
            raise InputError(
                f"{counted(count, 'new site')} cannot be chosen from "
                f"{counted(offered.sizes['site'], 'place')}. Ask for fewer, or offer more places."
            )
        criterion = _criterion(current, is_known, limit)
        positions = Sites.of(offered, projected).positions
        screened = spread_out(positions, max(SCREENED_PAIRS // int(is_known.sum()), _MIN_SCREENED))
        places = sites, cells, as_new_places(offered, "candidate")
        search = _search(fit, places, completeness, screened, criterion, report)
        order, losses, alone = search.removals(spare := min(count, max(len(completeness) // 4, 1)))
        chosen, totals = [], []
        before = float(search.areas @ criterion.now)
        for candidate, removed in islice(search.additions(positions, screened), count):
            fall = criterion.fall(removed[:, None])[:, 0]
            chosen.append(candidate)
            totals.append(float(search.areas @ fall) / before)
            report(0.8 + 0.2 * len(chosen) / count)
    ids = offered["site"].values[chosen]
    new = site_table(places[2].isel(site=chosen), sites, projected)
    new = _named(new, ids, "" if candidates is None else site_names(candidates)[ids].to_numpy())
    existing = site_table(ranked := sites.isel(site=order), sites, projected)
    existing = _named(existing, ranked["site"].values, site_names(data)[ranked["site"].values])
    if totals[0] < _SMALL_GAIN:
        notes.append("No new site helps much, so the order of the places says little.")
    variances = current.variances[is_known]
    layers = {
        "standard_error": np.sqrt(variances),
        "standard_error_after": np.sqrt(variances * (1 - removed)),
        "variance_removed": removed,
        **({} if limit is None else {"doubt": criterion.now, "doubt_after": criterion.now - fall}),
    }
    notes = [*targets.attrs.get("warnings", ()), *remarks, *notes]
    return NetworkDesign(
        new.assign(gain=np.diff(totals, prepend=0), total_gain=totals),
        existing.assign(
            completeness=completeness[order],
            loss_alone=alone,
            loss=losses,
            total_loss=np.where(np.arange(len(order)) < spare, np.cumsum(losses), np.nan),
        ),
        _cells(targets.isel(site=is_known), layers).assign_attrs(
            asked, units=data["value"].attrs["units"]
        ),
        before,
        None if limit is None else float(limit),
        _name_of(fit),
        tuple(note for note in dict.fromkeys(notes) if note not in data.attrs["warnings"]),
    )


def _request_attributes(
    fit: Fit, data: xr.Dataset, targets: xr.Dataset, candidates: xr.Dataset | None
) -> dict[str, str | int]:
    """What a design was made for, so that it can be described and asked for again."""
    first, last = format_times(targets["time"].values[[0, -1]], step_of(data))
    return {
        "asked_model": _name_of(fit),
        "first_time": str(first),
        "last_time": str(last),
        "listed_candidates": 0 if candidates is None else candidates.sizes["site"],
    }


def _pairs(data: xr.Dataset, targets: xr.Dataset, candidates: xr.Dataset | None) -> int:
    """The number of pairs of places whose covariances are held for each field."""
    sites, cells = data.sizes["site"], targets.sizes["site"]
    offered = cells if candidates is None else candidates.sizes["site"]
    screened = min(offered, max(SCREENED_PAIRS // cells, _MIN_SCREENED))
    return sites * (sites + cells + offered) + cells * screened


def _name_of(fit: Fit) -> str:
    return fit.fitted_by.label if fit.fitted_by else "the model"


def _with_covariance(fit: Fit, data: xr.Dataset) -> tuple[Fit, list[str]]:
    """The fit, or else one that has a covariance in space; and what is to be said about that."""
    if covariances := fit.spatial_covariances():
        share = sum(covariance.weight for covariance in covariances)
        note = (
            f"Members with {share:.0%} of the blend's weight have a covariance in space. The "
            "others are taken to gain as much from a site as those do."
        )
        return fit, [note] if share < 0.995 else []
    lack, reason = f"{listing([_name_of(fit)])} gives no covariance between places", ""
    for model in (Anomalies(covariates=()), SpatialKriging(covariates=())):
        try:
            return model.fit(data), [
                f"{lack}, so the design is that of {listing([model.label])}, fitted to the same "
                "data without covariates or a transform."
            ]
        except KrigeboardError as error:
            reason = str(error)
    raise InputError(f"{lack}, and none can be fitted to these data. {reason}")


def _best_covered_time(data: xr.Dataset, targets: xr.Dataset) -> tuple[int, int]:
    """The row of the targets, and of the data, at which covariates that change are taken."""
    counts = np.append(np.isfinite(values_of(data)).sum(axis=1), -1)
    rows = data.indexes["time"].get_indexer(targets.indexes["time"])
    best = int(counts[rows].argmax())
    return best, int(rows[best] if rows[best] >= 0 else counts.argmax())


def _criterion(
    current: CurrentUncertainty, is_known: np.ndarray, limit: float | None
) -> DesignCriterion:
    if current.probabilities is None:
        if not current.variances[is_known].any():
            raise InputError("The model has no uncertainty here that a site could lower.")
        return MeanVariance(current.variances[is_known])
    doubt = ExceedanceDoubt(current.probabilities[is_known], current.time_weights)
    if not doubt.now.max() > _MIN_DOUBT:
        side = "above" if current.probabilities[is_known].mean() > 0.5 else "below"
        raise InputError(
            f"The model is sure that all values in the region are {side} {limit:g}, so there is "
            "no doubt to lower. Choose another limit, or design for the variance."
        )
    return doubt


def _search(
    fit: Fit,
    places: tuple[xr.Dataset, xr.Dataset, xr.Dataset],
    completeness: Floats,
    screened: Integers,
    criterion: DesignCriterion,
    report: Progress,
) -> GreedySearch:
    """Condition each of the fit's fields. `places` are the sites, the cells and the candidates."""
    covariances, fields, shares = fit.spatial_covariances(), [], []
    total = sum(covariance.weight for covariance in covariances)
    for number, covariance in enumerate(covariances):
        report(0.4 + 0.4 * number / len(covariances))
        parts = []
        for field in covariance.fields:
            sites, cells, candidates = map(field.features, places)
            if not all(np.isfinite(f.covariates).all() for f in (sites, cells, candidates)):
                raise InputError("A covariate that the model needs is missing at some places.")
            parts.append(ConditionedField(field, sites, cells, candidates, completeness, screened))
        variances = np.sum([part.variances for part in parts], axis=0)
        fields += parts
        shares += [covariance.weight / total / variances] * len(parts)
    areas = np.ones(places[1].sizes["site"])
    if places[1].attrs.get("grid_axes") == "lon lat":
        areas = np.cos(np.radians(places[1]["lat"].values))
    return GreedySearch(fields, shares, criterion, areas / areas.sum())


def _named(table: pd.DataFrame, ids: np.ndarray, names: object) -> pd.DataFrame:
    labelled = table.assign(site=ids, name=np.broadcast_to(np.asarray(names, object), len(ids)))
    return labelled[["site", "name", *table.columns]]


def _cells(targets: xr.Dataset, layers: dict[str, Floats]) -> xr.Dataset:
    names = ["site", *(name for name in COORDINATES if name in targets.coords)]
    return xr.Dataset(
        {name: ("site", values) for name, values in layers.items()},
        {name: targets[name].variable for name in names},
        {key: value for key, value in targets.attrs.items() if key in GRID_ATTRIBUTES},
    )
