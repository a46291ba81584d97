"""Folds that the user gives: by a column, or as a second data set."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from engine.data.dataset import HELD_OUT, covariate_names, step_of, values_of
from engine.data.space.geometry import Sites, extent, is_projected
from engine.data.time.steps import is_numeric
from engine.errors import InputError, counted, listing
from engine.folds.fold import Fold
from engine.folds.scheme import Scheme
from engine.folds.times import labelled_folds

_MAX_GROUPS = 1_000


def group_folds(data: xr.Dataset, scheme: Scheme) -> list[Fold]:
    """A fold for each distinct entry of the covariate `scheme.groups`."""
    name, observed = scheme.groups, ~np.isnan(values_of(data))
    if name not in (names := covariate_names(data)):
        problem = (
            f"There is no {listing([name])} to group by" if name else "Name the groups' column"
        )
        raise InputError(f"{problem}; the data have {listing(names)}.")
    entries = data[name].broadcast_like(data["value"]).transpose("time", "site").values
    missing = observed & (entries == "" if entries.dtype == object else np.isnan(entries))
    if missing.any():
        sites = data["site"].values[missing.any(axis=0)]
        raise InputError(f"{listing([name])} gives no group for site {listing(sites)}.")
    label = np.zeros(observed.shape, int)
    label[observed], levels = pd.factorize(entries[observed], sort=True)
    if len(levels) < 2:
        raise InputError(f"{listing([name])} puts all sites in one group.")
    if len(levels) > _MAX_GROUPS:
        raise InputError(f"{listing([name])} gives {len(levels):,} folds, which is too many.")
    return labelled_folds(data, label)


def holdout_folds(data: xr.Dataset, scheme: Scheme) -> list[Fold]:
    """The one fold of the values that came from `add_holdout`."""
    if HELD_OUT not in data.coords:
        raise InputError("The scheme 'holdout' needs a hold-out file, and none is given.")
    observed = ~np.isnan(values_of(data))
    cells = observed & data[HELD_OUT].transpose("time", "site").values.astype(bool)
    if not 0 < cells.sum() < observed.sum():
        raise InputError("Either the hold-out file or the rest of the data has no value left.")
    return [Fold.of_cells(1, cells)]


def equivalent_schemes(data: xr.Dataset, folds: Sequence[Fold]) -> list[Scheme]:
    """The built-in schemes that the user's own folds amount to.

    They amount to "site-folds" if most held-out values lie at sites with no training value, and to
    "times" if most lie at times with none.
    """
    if folds[0].scheme.name not in ("holdout", "own"):
        return []
    total = new_sites = new_times = 0
    for fold in folds:
        held_out, seen = fold.held_out(data), fold.seen(data)
        total += int(held_out.sum())
        new_sites += int(held_out[:, ~seen.any(axis=0)].sum())
        new_times += int(held_out[~seen.any(axis=1)].sum())
    counts = {Scheme(name="site-folds"): new_sites, Scheme(name="times"): new_times}
    return [scheme for scheme, count in counts.items() if 2 * count > total]


def add_holdout(data: xr.Dataset, holdout: xr.Dataset) -> xr.Dataset:
    """Join a hold-out set to the data, for validation with the scheme "holdout".

    That scheme has one fold, which predicts the values of `holdout` from those of `data`.

    Parameters
    ----------
    data : xarray.Dataset
        The training data.
    holdout : xarray.Dataset
        The values to predict, usually from `load_holdout`. They may lie at other sites, at other
        times or in gaps of `data`. Covariates that `data` lack are dropped.

    Returns
    -------
    xarray.Dataset
        The values of both on the union of their sites and times, with the attributes of `data`. The
        coordinate `is_held_out` on (time, site) flags those from `holdout`.

    Raises
    ------
    InputError
        If both have a value at the same site and time, a site id has two positions, or the two
        differ in unit, calendar or kind of times or coordinates.

    Examples
    --------
    >>> import engine
    >>> data = engine.load("midwest-ozone")
    >>> both = engine.add_holdout(data.isel(site=slice(10, None)), data.isel(site=slice(10)))
    >>> [fold.sites.tolist() for fold in engine.make_folds(both, "holdout")]
    [[0, 1, 2, 3, 4, 5, 6, 7, 8, 9]]
    """
    _check_compatible(data, holdout)
    holdout = holdout.drop_vars([n for n in holdout.variables if n not in data.variables])
    joined = xr.align(data.drop_vars(HELD_OUT, errors="ignore"), holdout, join="outer")
    merged, extra = (part.reset_coords().sortby(["time", "site"]) for part in joined)
    if n_twice := int((merged["value"].notnull() & extra["value"].notnull()).sum()):
        raise InputError(
            f"The hold-out file repeats {counted(n_twice, 'value')} of the data, at the same site "
            "and time. Keep each in one of the two."
        )
    for name, array in merged.data_vars.items():
        filled = array.fillna(extra[name]) if name in extra else array
        merged[name] = (filled.fillna("") if array.dtype == object else filled).assign_attrs(
            array.attrs
        )
    flags = extra["value"].notnull().transpose("time", "site").values
    return (
        merged.set_coords([name for name in data.coords if name in merged.data_vars])
        .assign_coords({HELD_OUT: (("time", "site"), flags)})
        .assign_attrs(data.attrs)
    )


def _check_compatible(data: xr.Dataset, holdout: xr.Dataset) -> None:
    data_unit, holdout_unit = (part["value"].attrs["units"] for part in (data, holdout))
    if data_unit and holdout_unit and data_unit != holdout_unit:
        raise InputError(
            f"The data are in {data_unit}, but the hold-out file is in {holdout_unit}."
        )
    if is_numeric(data["time"].values) != is_numeric(holdout["time"].values):
        raise InputError("The times of the data and the hold-out file are not both dates.")
    if step_of(data).calendar != step_of(holdout).calendar:
        raise InputError("The data and the hold-out file have different calendars.")
    if lacking := [name for name in ("x", "lon") if name in data.coords and name not in holdout]:
        pair = "x and y" if lacking[0] == "x" else "longitude and latitude"
        raise InputError(f"The hold-out file needs {pair}, as the data have.")
    shared = np.intersect1d(data["site"].values, holdout["site"].values)
    data_sites, holdout_sites = (
        Sites.of(part.sel(site=shared), is_projected(data)) for part in (data, holdout)
    )
    moved = (
        np.linalg.norm(data_sites.positions - holdout_sites.positions, axis=1) > extent(data) / 1e4
    )
    if moved.any():
        raise InputError(
            f"Site {listing(shared[moved], 3)} lies elsewhere in the hold-out file. Give different "
            "sites different ids."
        )
