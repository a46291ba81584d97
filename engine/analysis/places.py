"""Places by name: the towns on a map, and the sites."""

import numpy as np
import pandas as pd
import shapely
import xarray as xr
from scipy.spatial import KDTree

from engine.data.dataset import COORDINATES, is_survey, values_of
from engine.data.site_names import site_names
from engine.data.space.geometry import KM_PER_DEGREE, on_sphere
from engine.geography.outlines import countries, named_outlines
from engine.geography.regions import is_on_land
from engine.geography.towns import towns_within
from engine.mapping.places import complete_coordinates
from engine.numerics.arrays import Floats, mean_along

_MAX_TOWNS = 100
_SUBURB_KM, _COAST_KM, _NEAR_KM, _FAR_KM = 10, 10, 20, 100
# A site is ranked if it has values in this share of so many parts of the period.
_MIN_SPAN, _N_PARTS = 0.75, 8


def rank_places(places: pd.DataFrame, by: str) -> pd.DataFrame:
    """The highest first, by a column and then by the ``mean``."""
    columns = [name for name in dict.fromkeys([by, "mean"]) if name in places]
    return places.sort_values(columns, ascending=False, kind="stable") if columns else places


def towns_in_outline(surface: xr.Dataset, data: xr.Dataset) -> pd.DataFrame:
    """The larger towns within a grid's outline, without their suburbs; the largest first."""
    if "lon" not in surface.coords or "outline" not in surface.attrs:
        return pd.DataFrame()
    lon, lat = surface["lon"].values, surface["lat"].values
    towns = towns_within(lon.min() - 1, lat.min() - 1, lon.max() + 1, lat.max() + 1)
    if towns.empty:
        return pd.DataFrame()
    columns = complete_coordinates(data, {name: towns[name].to_numpy() for name in ("lon", "lat")})[
        0
    ]
    axes = [columns[name] for name in surface.attrs["grid_axes"].split()]
    coast_margin = _COAST_KM / (1 if surface.attrs["grid_axes"] == "x y" else KM_PER_DEGREE)
    outline = shapely.from_wkt(surface.attrs["outline"])
    # A rough coast can put a port at sea, but a town across a border stays out.
    is_port = shapely.contains_xy(outline.buffer(coast_margin), *axes)
    is_port &= ~is_on_land(columns["lon"], columns["lat"])
    towns = towns[shapely.contains_xy(outline, *axes) | is_port]
    if len(towns) and (region := surface.attrs["region"]) in named_outlines():
        # A rough border can also take in a neighbour's town.
        codes = towns["country" if region in countries() else "state"]
        towns = towns[codes == codes.mode().iloc[0]]
    towns = towns[: 3 * _MAX_TOWNS]
    pairs = KDTree(_positions(towns)).query_pairs(_SUBURB_KM, output_type="ndarray")
    return towns.drop(towns.index[pairs[:, 1]])[:_MAX_TOWNS]  # the smaller of two neighbours


def towns_on(surface: xr.Dataset, data: xr.Dataset) -> pd.DataFrame:
    """The larger towns on a map, each with the results of the nearest cell."""
    if (towns := towns_in_outline(surface, data)).empty:
        return pd.DataFrame()
    cells = KDTree(on_sphere(surface["lon"].values, surface["lat"].values)).query(
        _positions(towns)
    )[1]
    results = {str(name): array.values[cells] for name, array in surface.data_vars.items()}
    return towns.assign(**results).dropna(subset="mean")


def place_names(data: xr.Dataset) -> pd.Series:
    """The sites' names. A site that has only an id is placed by the town nearest to it."""
    names = site_names(data)
    if "lon" not in data.coords:
        return names
    lon, lat = data["lon"].values, data["lat"].values
    towns = towns_within(lon.min() - 1, lat.min() - 1, lon.max() + 1, lat.max() + 1)
    if towns.empty:
        return names
    tree = KDTree(_positions(towns))
    distances, nearest = map(np.asarray, tree.query(on_sphere(lon, lat)))
    links = np.array(
        [" near " if km <= _NEAR_KM else f", {km:.0f} km from " for km in distances], object
    )
    placed = names + links + towns["name"].to_numpy(object)[nearest]
    return names.mask((names == names.index) & (distances <= _FAR_KM), placed)


def measured_sites(data: xr.Dataset, limit: float | None) -> pd.DataFrame:
    """By id, for each site that spans the period: its ``name``, position, count ``n``, ``mean`` and
    ``times_above`` a limit.
    """
    values = values_of(data)
    counts = np.isfinite(values).sum(axis=0)
    position = {name: data[name].values for name in COORDINATES if name in data.coords}
    table = place_names(data).to_frame("name")
    table = table.assign(**position, n=counts, mean=mean_along(values, 0))
    if limit is not None and not is_survey(data):
        table["times_above"] = (values > limit).sum(axis=0)
    parts = np.array_split(np.isfinite(values), max(min(_N_PARTS, len(values) // 4), 1))
    span = np.mean([part.any(axis=0) for part in parts], axis=0)
    return table[(span >= _MIN_SPAN * span.max()) & (counts > 0)]


def _positions(towns: pd.DataFrame) -> Floats:
    return on_sphere(towns["lon"].to_numpy(), towns["lat"].to_numpy())
