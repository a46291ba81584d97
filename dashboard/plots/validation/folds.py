"""Which values each fold hides."""

from collections.abc import Sequence
from dataclasses import dataclass

import holoviews as hv
import numpy as np
import xarray as xr

from dashboard.plots.colours import MARK, Scale, distinct
from dashboard.plots.maps.site_map import SiteMap
from dashboard.plots.series.hovmoller import Hovmoller, Rows
from dashboard.plots.series.time_axis import TimeAxis
from engine import Fold
from engine.data.dataset import values_of
from engine.numerics.arrays import Floats

_SEEN = "#b8c0c6"


@dataclass(frozen=True)
class FoldPicture:
    """`classes` holds for each (time, site) cell its place in the `scale`, or NaN."""

    data: xr.Dataset
    classes: Floats
    scale: Scale
    hint: str
    hides_sites: bool

    @classmethod
    def of(cls, data: xr.Dataset, folds: Sequence[Fold], fold: Fold | None = None) -> "FoldPicture":
        """All folds in colours of their own, or else one of them."""
        classes, hides_sites = 0 * values_of(data), folds[0].cells is None
        if fold is not None:
            classes[~fold.seen(data) & (fold.scheme.name != "loo")] *= np.nan
            classes[fold.held_out(data)] = 1
            scale = Scale.of_classes("Role", {"Learned from": _SEEN, "Held out": MARK})
            return cls(data, classes, scale, "Red: held out. Grey: learned from.", hides_sites)
        for place, each in enumerate(folds, start=1):
            if each.cells is None:
                classes[:, each.sites] += place
            else:
                classes.flat[each.cells] = place
        colours = {"None": _SEEN, **{str(f.number): distinct(at) for at, f in enumerate(folds)}}
        hint = "The values of one fold share a colour." + (
            " Grey: never held out." if np.any(classes == 0) else ""
        )
        return cls(data, classes, Scale.of_classes("Fold", colours), hint, hides_sites)

    @property
    def map_hint(self) -> str:
        """What the map shows."""
        return self.hint if self.hides_sites else "How many values are held out at each site."

    def on_map(self) -> hv.Overlay:
        """Each site's class; or if only parts of records are hidden, how many."""
        if self.hides_sites:
            return SiteMap(self.data).draw(np.fmax.reduce(self.classes), self.scale)
        counts = np.sum(self.classes > 0, axis=0).astype(float)
        return SiteMap(self.data).draw(counts, Scale("Values held out", 0, counts.max()))

    def in_time(self) -> hv.Overlay:
        """Every cell's class."""
        grid = Hovmoller(TimeAxis.of(self.data), Rows.ordered(self.data, "latitude"), cells=100_000)
        return grid.draw(grid.image_of(self.classes, self.scale))
