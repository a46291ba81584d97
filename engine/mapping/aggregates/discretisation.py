"""Areas as targets: weighted points that stand for the pieces of each area."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import shapely
import xarray as xr
from numpy.typing import ArrayLike

from engine.data.dataset import as_times
from engine.data.space.geometry import KM_PER_DEGREE, Sites, median_spacing
from engine.errors import InputError, counted, listing
from engine.geography.regions import Region
from engine.mapping.areas import area_of, axes_of
from engine.mapping.places import complete_coordinates, make_targets
from engine.numerics.arrays import Floats, Integers

# Gives the density of the weights at some places, with NaN where it is not known.
Density = Callable[[xr.Dataset], Floats]
MAX_AREAS = 20_000
# An area has so many points for each square of the sites' spacing, within these limits.
_POINTS_PER_SPACING, _MIN_POINTS, _MAX_POINTS = 25, 16, 256
_MAX_LATTICE = 20_000
# The weights are read at about so many positions in one area, and in all.
_SAMPLES_PER_AREA, _MAX_SAMPLES = 40_000, 2_000_000
# Weights that are missing in more than this share of an area are remarked on.
_MUCH_MISSING = 0.25


@dataclass(frozen=True)
class _Pieces:
    """An area cut by a lattice whose cells have the sides `cell`, on the grid's axes.

    Each piece has a point, a size in km², and the lower left corner of its cell.
    """

    shape: shapely.Geometry
    cell: Floats
    corners: Floats
    points: Floats
    sizes: Floats

    @classmethod
    def of(cls, shape: shapely.Geometry, is_planar: bool, spacing: float) -> "_Pieces":
        def km_per_unit(y: Floats) -> Floats:
            """The length of a unit of the first axis."""
            return np.ones_like(y) if is_planar else KM_PER_DEGREE * np.cos(np.radians(y))

        km = np.array([km_per_unit(np.clip(shape.centroid.y, -80, 80)), km_per_unit(np.zeros(()))])
        size = shape.area * km.prod()
        count = np.clip(_POINTS_PER_SPACING * size / spacing**2, _MIN_POINTS, _MAX_POINTS)
        cell = np.sqrt(size / count) / km
        rough = shapely.make_valid(shape.simplify(cell.min() / 200))
        rough = rough if abs(rough.area / shape.area - 1) < 0.01 else shape
        shapely.prepare(rough)
        while (corners := _cells_touching(rough, cell)) is None or len(corners) > 3 * _MAX_POINTS:
            cell = cell * 1.5  # the area is long and thin, or scattered
        pieces = shapely.box(*corners.T, *(corners + cell).T)
        is_cut = ~shapely.contains(rough, pieces)
        pieces[is_cut] = shapely.intersection(pieces[is_cut], rough)
        is_kept = shapely.area(pieces) > 1e-6 * shapely.area(pieces).max()
        pieces, corners = pieces[is_kept], corners[is_kept]
        centres = shapely.centroid(pieces)
        is_outside = ~shapely.intersects(rough, centres)
        centres[is_outside] = shapely.point_on_surface(pieces[is_outside])
        points = shapely.get_coordinates(centres)
        sizes = shapely.area(pieces) * km_per_unit(points[:, 1]) * km[1]
        return cls(rough, cell, corners, points, sizes)

    def samples(self, count: int) -> tuple[Floats, Integers]:
        """About so many positions in the area, and the piece of each. Every piece has one."""
        side = max(int(np.sqrt(count / len(self.points))), 1)
        offsets = (np.array(list(np.ndindex(side, side))) + 0.5) / side * self.cell
        positions = (self.corners[:, None] + offsets).reshape(-1, 2)
        is_inside = shapely.contains_xy(self.shape, *positions.T)
        piece = np.flatnonzero(is_inside) // len(offsets)
        missed = np.setdiff1d(np.arange(len(self.points)), piece)
        return np.vstack([positions[is_inside], self.points[missed]]), np.append(piece, missed)

    def weighted(
        self, positions: Floats, piece: Integers, density: Floats
    ) -> tuple[Floats, Floats]:
        """The points and weights of the pieces that have any, from the density at the `samples`.

        Each point is the sample that lies nearest to its piece's centre of weight.
        """
        totals = np.bincount(piece, density)
        moments = np.column_stack([np.bincount(piece, density * axis) for axis in positions.T])
        centres = moments / np.where(totals > 0, totals, 1)[:, None]
        distance = np.linalg.norm((positions - centres[piece]) / self.cell, axis=1)
        order = np.lexsort((distance, piece))
        nearest = order[np.unique(piece[order], return_index=True)[1]]
        weights = self.sizes * totals / np.bincount(piece)
        return positions[nearest][weights > 0], weights[weights > 0]


def _cells_touching(shape: shapely.Geometry, cell: Floats) -> Floats | None:
    """The corners of the lattice's cells that meet a shape; None if too many must be tried."""
    origin = np.array(shape.bounds[:2])
    bounds = (shapely.bounds(shapely.get_parts(shape)).reshape(-1, 2, 2) - origin) / cell
    boxes = np.unique(np.floor(bounds).astype(np.int64), axis=0)
    if np.prod(boxes[:, 1] - boxes[:, 0] + 1.0, axis=1).sum() > _MAX_LATTICE:
        return None
    index = [low + np.indices(high - low + 1).reshape(2, -1).T for low, high in boxes]
    corners = origin + np.unique(np.vstack(index), axis=0) * cell
    return np.asarray(
        corners[shapely.intersects(shape, shapely.box(*corners.T, *(corners + cell).T))]
    )


def area_targets(
    data: xr.Dataset,
    areas: Sequence[str | Region],
    times: ArrayLike | None = None,
    density: Density | None = None,
) -> xr.Dataset:
    """Targets whose sites are points within the areas, in the order of the areas.

    The coordinates `area_number` and `area_weight` give each point's area and its share in that.
    The attribute `areas` lists each area's name, outline as WKT, size in km², the size over which
    its weights are spread, and whether it has weights.
    """
    if not 0 < len(areas) <= MAX_AREAS:
        raise InputError(f"Give between 1 and {MAX_AREAS:,} areas, not {len(areas):,}.")
    regions, axes = [area_of(data, area) for area in areas], axes_of(data)
    names = [region.name for region in regions]
    if repeated := pd.Index(names)[pd.Index(names).duplicated()].tolist():
        raise InputError(f"Each area needs a name of its own, but {listing(repeated)} repeats.")
    if empty := [region.name for region in regions if not 0 < region.shape.area < np.inf]:
        raise InputError(f"No area is enclosed by {listing(empty)} in the data's coordinates.")
    spacing = median_spacing(Sites.of(data).positions)
    cut = [_Pieces.of(region.shape, axes[0] == "x", spacing) for region in regions]
    parts, notes = [(pieces.points, pieces.sizes) for pieces in cut], list[str]()
    has_weights = [False] * len(cut)
    if density is not None:
        weighted, notes = _weighted(data, cut, names, density)
        has_weights = [bool(len(points)) for points, _ in weighted]
        parts = [new if len(new[0]) else old for old, new in zip(parts, weighted, strict=True)]
    shares = [weights / weights.sum() for _, weights in parts]
    places = pd.DataFrame(np.vstack([points for points, _ in parts]), columns=list(axes))
    places.index = pd.Index([f"area point {number}" for number in range(1, len(places) + 1)])
    targets = make_targets(data, places, None if times is None else np.unique(as_times(times)))
    records = [
        (name, _outline(data, pieces), size, min(pieces.sizes.max() / (share @ share), size), flag)
        for name, pieces, share, flag in zip(names, cut, shares, has_weights, strict=True)
        for size in [float(pieces.sizes.sum())]
    ]
    return targets.assign_coords(
        area_number=("site", np.repeat(np.arange(len(cut)), [len(share) for share in shares])),
        area_weight=("site", np.concatenate(shares)),
    ).assign_attrs(areas=records, warnings=[*targets.attrs["warnings"], *notes])


def has_areas(targets: xr.Dataset) -> bool:
    """Whether targets are the points of areas."""
    return "area_number" in targets.coords and "areas" in targets.attrs


def _weighted(
    data: xr.Dataset, cut: list[_Pieces], names: list[str], density: Density
) -> tuple[list[tuple[Floats, Floats]], list[str]]:
    """Each area's points and weights, which are empty if it has no weight; and notes."""
    samples = [pieces.samples(min(_SAMPLES_PER_AREA, _MAX_SAMPLES // len(cut))) for pieces in cut]
    given = dict(zip(axes_of(data), np.vstack([at for at, _ in samples]).T, strict=True))
    columns = complete_coordinates(data, given)[0]
    places = xr.Dataset(coords={n: ("site", c) for n, c in columns.items()}, attrs=data.attrs)
    values = np.split(density(places), np.cumsum([len(piece) for _, piece in samples])[:-1])
    parts = [
        pieces.weighted(*sample, np.nan_to_num(found))
        for pieces, sample, found in zip(cut, samples, values, strict=True)
    ]
    without = [name for name, (points, _) in zip(names, parts, strict=True) if not len(points)]
    if len(without) == len(cut):
        raise InputError(
            "The weights are zero or missing in every area. Check that their grid covers the areas."
        )
    missing = dict(zip(names, (np.isnan(found).mean() for found in values), strict=True))
    patchy = [name for name in names if missing[name] > _MUCH_MISSING and name not in without]
    notes = []
    if without:
        notes.append(
            f"The weights are zero or missing throughout {counted(len(without), 'area')}, for "
            f"which the plain mean is given: {listing(without, 4)}."
        )
    if patchy:
        notes.append(
            f"The weights are missing in over a quarter of {listing(patchy, 4)}, and count as zero "
            "there."
        )
    return parts, notes


def _outline(data: xr.Dataset, pieces: _Pieces) -> str:
    """A simplified outline as WKT: in degrees if the data have them, and else in km."""

    def in_degrees(points: Floats) -> Floats:
        columns = complete_coordinates(data, {"x": points[:, 0], "y": points[:, 1]})[0]
        return np.column_stack([columns["lon"], columns["lat"]])

    tolerance = np.sqrt(pieces.shape.area) / 300
    outline = pieces.shape.simplify(tolerance)
    if axes_of(data)[0] == "x" and "lon" in data.coords:
        outline, tolerance = shapely.transform(outline, in_degrees), tolerance / KM_PER_DEGREE
    return str(shapely.to_wkt(outline, int(np.ceil(max(-np.log10(tolerance), 0))) + 1))
