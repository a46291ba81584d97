"""Which values each fold hides."""

from collections.abc import Sequence
from dataclasses import dataclass

import holoviews as hv
import numpy as np
import xarray as xr

from dashboard.plots.colours import HIGHLIGHT, ColourScale, categorical_colour
from dashboard.plots.maps.site_map import SiteMap
from dashboard.plots.series.hovmoller import Hovmoller, HovmollerRows
from dashboard.plots.series.time_axis import TimeAxis
from engine import Fold
from engine.data.dataset import is_survey, values_of
from engine.numerics.arrays import Floats

_TRAINING_COLOUR = "#b8c0c6"


@dataclass(frozen=True)
class FoldPlots:
    """The plots of which values the folds hold out: on the map, and over time.

    `classes` holds each (time, site) cell's index in the `scale`, or NaN.
    """

    data: xr.Dataset
    classes: Floats
    scale: ColourScale
    hint: str
    hides_sites: bool

    @classmethod
    def of(cls, data: xr.Dataset, folds: Sequence[Fold], fold: Fold | None = None) -> "FoldPlots":
        """All folds in colours of their own, or else one of them."""
        classes, hides_sites = 0 * values_of(data), folds[0].cells is None or is_survey(data)
        if fold is not None:
            classes[~fold.seen(data) & (fold.scheme.name != "loo")] *= np.nan
            classes[fold.held_out(data)] = 1
            scale = ColourScale.of_classes(
                "Role", {"Learned from": _TRAINING_COLOUR, "Held out": HIGHLIGHT}
            )
            return cls(data, classes, scale, "Red: held out. Grey: learned from.", hides_sites)
        for code, other in enumerate(folds, start=1):
            if other.cells is None:
                classes[:, other.sites] += code
            else:
                classes.flat[other.cells] = code
        colours = {
            "None": _TRAINING_COLOUR,
            **{str(f.number): categorical_colour(index) for index, f in enumerate(folds)},
        }
        hint = "The values of one fold share a colour." + (
            " Grey: never held out." if np.any(classes == 0) else ""
        )
        return cls(data, classes, ColourScale.of_classes("Fold", colours), hint, hides_sites)

    @property
    def map_hint(self) -> str:
        """What the map shows."""
        return self.hint if self.hides_sites else "How many values are held out at each site."

    def on_map(self) -> hv.Overlay:
        """Each site's class; or if only parts of records are hidden, how many."""
        if self.hides_sites:
            return SiteMap(self.data).draw(np.fmax.reduce(self.classes), self.scale)
        counts = np.sum(self.classes > 0, axis=0).astype(float)
        return SiteMap(self.data).draw(counts, ColourScale.from_zero("Values held out", counts))

    def in_time(self) -> hv.Overlay:
        """Every cell's class."""
        grid = Hovmoller(
            TimeAxis.of(self.data), HovmollerRows.ordered(self.data, "latitude"), cells=100_000
        )
        return grid.draw(grid.image_of(self.classes, self.scale))
