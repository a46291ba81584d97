"""The places of a design: today's sites, the candidates, and where they are in plain words."""

import numpy as np
import pandas as pd
import xarray as xr
from pyproj import Geod
from scipy.spatial import KDTree

from engine.data.dataset import COORDINATES, values_of
from engine.data.space.geometry import Sites, extent, on_sphere
from engine.errors import InputError, counted, listing
from engine.geography.regions import is_on_water
from engine.geography.towns import towns_within
from engine.mapping.areas import COAST_TOLERANCE, MIN_COASTAL_KM, MIN_SITES_INSIDE
from engine.mapping.covariates import lacks
from engine.numerics.arrays import Floats

_IN_TOWN_KM, _MAX_TOWN_KM = 2, 300
_DIRECTIONS = ("N", "NE", "E", "SE", "S", "SW", "W", "NW")


def working_sites(data: xr.Dataset, targets: xr.Dataset) -> tuple[xr.Dataset, Floats, list[str]]:
    """The sites with values at the targets' times; the share of those times for each; any notes.

    If the data have no value at those times, all of their own times count.
    """
    observed = ~np.isnan(values_of(data))
    in_period = data.indexes["time"].isin(targets.indexes["time"]) & observed.any(axis=1)
    completeness = observed[in_period if in_period.any() else observed.any(axis=1)].mean(axis=0)
    is_working, notes = completeness > 0, []
    if is_working.sum() < 2:
        raise InputError("A design needs at least two sites with values in the period.")
    if closed := int(np.sum(~is_working)):
        notes.append(
            f"The design leaves out {counted(closed, 'site')} with no value in the period."
        )
    return data.isel(site=is_working), completeness[is_working], notes


def cells_on_land(cells: xr.Dataset, sites: xr.Dataset) -> tuple[xr.Dataset, list[str]]:
    """A grid's cells without those at sea or in a large lake, if the sites are on land; any note.

    Places that are no grid were listed on purpose, and all stay. So does a region of only water.
    """
    if "grid_axes" not in cells.attrs or "lon" not in cells.coords:
        return cells, []
    on_water = is_on_water(cells["lon"].values, cells["lat"].values)
    if not on_water.any() or on_water.all() or extent(sites) < MIN_COASTAL_KM:
        return cells, []
    offshore = is_on_water(sites["lon"].values, sites["lat"].values, COAST_TOLERANCE)
    if np.mean(~offshore) < MIN_SITES_INSIDE:
        return cells, []
    note = f"No site is put in the {counted(int(on_water.sum()), 'cell')} at sea or in a lake."
    return cells.isel(site=~on_water), [note]


def as_new_places(places: xr.Dataset, kind: str) -> xr.Dataset:
    """Places under ids that no other has, so that they share a nugget with none."""
    ids = np.array([f"\0{kind} {number}" for number in range(places.sizes["site"])], object)
    return places.drop_vars("value", errors="ignore").assign_coords(site=ids)


def with_covariates_of_cells(
    candidates: xr.Dataset, cells: xr.Dataset, needed: list[str], projected: bool
) -> tuple[xr.Dataset, list[str]]:
    """Candidates at the cells' one time, with the nearest cell's covariates where they lack any."""
    positions = [Sites.of(places, projected).positions for places in (cells, candidates)]
    nearest = cells.isel(site=KDTree(positions[0]).query(positions[1])[1])
    own = {name: candidates[name].variable for name in COORDINATES if name in candidates.coords}
    placed = nearest.assign_coords({"site": candidates["site"].values, **own})
    candidates, borrowed = candidates.reindex(time=cells["time"].values), []
    for name in (name for name in needed if "site" in cells[name].dims):
        if lacks(candidates, name) or candidates[name].isnull().any():
            borrowed.append(name)
        if not lacks(candidates, name):
            placed[name] = candidates[name].fillna(placed[name])
    note = f"Candidates without {listing(borrowed)} have that of the nearest cell."
    return placed, [note] if borrowed else []


def site_table(places: xr.Dataset, sites: xr.Dataset, projected: bool) -> pd.DataFrame:
    """For each place its `location` in words, its coordinates, and the nearest other site."""
    distances = Sites.of(places, projected).distances(Sites.of(sites, projected))
    distances[distances == 0] = np.inf  # only a site's distance from itself is 0
    return pd.DataFrame(
        {
            "location": locations(places),
            **{name: places[name].values for name in COORDINATES if name in places.coords},
            "nearest_site": sites["site"].values[distances.argmin(axis=1)],
            "distance_km": distances.min(axis=1).round(6),
        },
        pd.RangeIndex(1, len(distances) + 1, name="rank"),
    )


def locations(places: xr.Dataset) -> list[str]:
    """Each place by its way from the nearest town, as "23 km NE of Peoria, IL"; or by position."""
    if "lon" not in places.coords:
        pairs = zip(places["x"].values, places["y"].values, strict=True)
        return [f"x {x:.6g} km, y {y:.6g} km" for x, y in pairs]
    lon, lat = places["lon"].values, places["lat"].values
    texts = [
        f"{abs(y):.2f}° {'N' if y >= 0 else 'S'}, {abs(x):.2f}° {'E' if x >= 0 else 'W'}"
        for x, y in zip((lon + 180) % 360 - 180, lat, strict=True)
    ]
    towns = towns_within(lon.min() - 8, lat.min() - 3, lon.max() + 8, lat.max() + 3)
    if towns.empty:
        return texts
    tree = KDTree(on_sphere(towns["lon"].to_numpy(), towns["lat"].to_numpy()))
    towns = towns.iloc[np.asarray(tree.query(on_sphere(lon, lat))[1])]
    bearings, _, metres = Geod(ellps="WGS84").inv(
        towns["lon"].to_numpy(), towns["lat"].to_numpy(), lon, lat
    )
    for index, (name, state) in enumerate(zip(towns["name"], towns["state"], strict=True)):
        town, km = f"{name}, {state}" if state else name, metres[index] / 1000
        if km < _IN_TOWN_KM:
            texts[index] = town
        elif km <= _MAX_TOWN_KM:
            direction = _DIRECTIONS[round(bearings[index] / 45) % 8]
            texts[index] = f"{km:.{1 if km < 10 else 0}f} km {direction} of {town}"
    return texts
