"""The checks that come before a design's slow work."""

import numpy as np
import xarray as xr

from engine.errors import InputError
from engine.models.contract import Fit

MAX_NEW_SITES, MAX_SITES, MAX_PLACES, _MAX_SITE_PAIRS = 200, 2_000, 40_000, 25_000_000


def check_count(count: int) -> None:
    """Refuse a number of new sites that is not whole, or is out of range."""
    if not isinstance(count, int | np.integer) or not 1 <= count <= MAX_NEW_SITES:
        raise InputError(
            f"The number of new sites must be a whole number from 1 to {MAX_NEW_SITES}."
        )


def check_sizes(data: xr.Dataset, targets: xr.Dataset, candidates: xr.Dataset | None) -> None:
    """Refuse more sites, cells or candidates than a design can hold."""
    if (sites := data.sizes["site"]) > MAX_SITES:
        raise InputError(
            f"A design relates all sites to one another, and {sites:,} are more than the "
            f"{MAX_SITES:,} that it can hold. Use a subset."
        )
    most = min(MAX_PLACES, _MAX_SITE_PAIRS // (2 * sites))
    for places, noun, remedy in (
        (targets, "target", "Choose larger cells."),
        (candidates, "candidate", "List fewer."),
    ):
        if places is None:
            continue
        if not (isinstance(places, xr.Dataset) and {"time", "site"} <= set(places.dims)):
            raise InputError(f"The {noun}s must come from make_grid or make_targets.")
        if not (places.sizes["site"] and places.sizes["time"]):
            raise InputError(f"The {noun}s need at least one place and one time.")
        if not (places.indexes["site"].is_unique and places.indexes["time"].is_unique):
            raise InputError(f"Each of the {noun}s' ids and times may be given only once.")
        if (size := places.sizes["site"]) > most:
            raise InputError(f"A design can hold {most:,} {noun}s here, not {size:,}. {remedy}")


def check_design(
    fit: Fit, data: xr.Dataset, targets: xr.Dataset, count: int, candidates: xr.Dataset | None
) -> None:
    """Refuse any of the arguments of `design_network` that it cannot work with."""
    check_count(count)
    check_sizes(data, targets, candidates)
    if set(fit.observations.points.sites.ids) != set(data["site"].values):
        raise InputError("Give the data that the model was fitted to.")
