"""The area that a grid covers, on the grid's own axes."""

import numpy as np
import shapely
import xarray as xr

from engine.data.space.geometry import encircled_latitudes, extent, is_projected
from engine.errors import InputError, listing
from engine.geography.regions import Region, countries_of, country, land_within
from engine.mapping.places import central_meridian, complete_coordinates
from engine.numerics.arrays import Floats

SITES = "sites"
SURROUNDINGS = "the sites' surroundings"
# The surroundings are the sites' convex hull, buffered by this share of its bounding box's longer
# side.
_MARGIN = 0.06
# The outlines are accurate to about this many degrees, so a coastal site may seem to lie at sea.
COAST_TOLERANCE = 0.1
# A network represents a country that holds the first share of its sites, if the sites'
# surroundings cover the second share of the country.
MIN_SITES_INSIDE, _MIN_COVERED = 0.95, 0.6
# Around a smaller network, the outlines are too rough to cut the sea away.
MIN_COASTAL_KM = 100


def axes_of(data: xr.Dataset) -> tuple[str, str]:
    """The coordinates in which a grid is regular."""
    is_planar = is_projected(data) and (data.attrs["crs"] or "lon" not in data.coords)
    return ("x", "y") if is_planar else ("lon", "lat")


def default_region(data: xr.Dataset) -> str | Region:
    """The country or state that the network represents, or else the sites' surroundings.

    The surroundings exclude the sea if the sites are on land.
    """
    if "lon" not in data.coords or extent(data) < MIN_COASTAL_KM:
        return SITES
    sites = shapely.points(data["lon"].values, data["lat"].values)
    surroundings = _surroundings(data, ("lon", "lat"))

    def holds_sites(shape: shapely.Geometry) -> bool:
        shapely.prepare(shape)
        return bool(shapely.dwithin(shape, sites, COAST_TOLERANCE).mean() >= MIN_SITES_INSIDE)

    for name in countries_of(data)[:2]:
        shape = _at_data_longitudes(name, data).shape
        if holds_sites(shape) and (shape & surroundings).area >= _MIN_COVERED * shape.area:
            return name
    land = land_within(surroundings) if encircled_latitudes(data) is None else shapely.Polygon()
    return Region(SURROUNDINGS, land) if holds_sites(land) else SITES


def area_of(data: xr.Dataset, region: str | Region) -> Region:
    """A region on the grid's axes."""
    names = axes_of(data)
    if region == SITES:
        return Region(SURROUNDINGS, _surroundings(data, names))
    if "lon" not in data.coords:
        if isinstance(region, str):
            raise InputError(
                f"The sites' x and y cannot be placed in {listing([region])}. Set their "
                "coordinate system (--crs)."
            )
        km = data.attrs["km_per_unit"]
        return Region(region.name, shapely.transform(region.shape, lambda points: points * km))
    area = _at_data_longitudes(region, data)
    if names[0] == "lon":
        return area

    def projected(points: Floats) -> Floats:
        columns = complete_coordinates(data, {"lon": points[:, 0], "lat": points[:, 1]})[0]
        return np.column_stack([columns["x"], columns["y"]])

    planar = shapely.transform(shapely.segmentize(area.shape, 0.1), projected)
    return Region(area.name, shapely.make_valid(planar))


def _surroundings(data: xr.Dataset, names: tuple[str, str]) -> shapely.Geometry:
    if names[0] == "lon" and (band := encircled_latitudes(data)):
        margin, middle = 2 * _MARGIN * (band[1] - band[0]) or 1, central_meridian(data)
        south, north = max(band[0] - margin, -90), min(band[1] + margin, 90)
        return shapely.box(middle - 180, south, middle + 180, north)
    points = np.column_stack([data[name] for name in names])
    margin = _MARGIN * np.ptp(points, axis=0).max() or (1 if names[0] == "x" else 0.01)
    return shapely.convex_hull(shapely.multipoints(points)).buffer(margin)


def _at_data_longitudes(region: str | Region, data: xr.Dataset) -> Region:
    """A region, shifted to the data's range of longitudes.

    A country loses the overseas parts that lie far from every site.
    """
    area = country(region) if isinstance(region, str) else region
    west, south, east, north = area.shape.bounds
    if max(-south, north) > 90.01 or max(-west, east) > 540:
        raise InputError(
            f"{listing([area.name])} is not in longitude and latitude. Save it in EPSG:4326."
        )
    area = area.around(central_meridian(data))
    if not isinstance(region, str):
        return area
    sites = shapely.multipoints(np.column_stack([data["lon"], data["lat"]]))
    parts = shapely.get_parts(area.shape)
    distance = shapely.distance(parts, sites)
    return Region(area.name, shapely.union_all(parts[distance <= distance.min() + 8]))
