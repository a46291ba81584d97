"""What an analysis is asked for, and the places, times and validation scheme that follow."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import shapely
import xarray as xr

from engine.analysis.checks import Check, collapsed_times
from engine.analysis.words import period_in_words, steps_in_words
from engine.data.dataset import is_survey, step_of, values_of
from engine.data.targets import times_after
from engine.data.time.steps import format_times
from engine.errors import InputError, listing
from engine.folds.scheme import Scheme
from engine.geography.regions import Region
from engine.io.inputs import Input
from engine.io.target_files import with_covariates
from engine.mapping.areas import default_region
from engine.mapping.grids import cell_size_for_at_least, make_grid
from engine.mapping.places import complete_coordinates
from engine.mapping.times import every_step, times_between
from engine.models.ensembles.proposals import is_large_network
from engine.numerics.arrays import Array, Floats, mean_along

Question = Literal["place", "gaps", "forecast"]
"""What `analyse` is asked for.

`"place"` is a map of the period's average, validated on groups of held-out sites. `"gaps"` is the
record with its gaps filled, validated on held-out runs of time. `"forecast"` is a forecast at the
sites, validated from rolling origins.
"""

QUESTIONS: dict[Question, Scheme] = {
    "place": Scheme(name="site-folds"),
    "gaps": Scheme(name="gaps"),
    "forecast": Scheme(name="forecast"),
}
MIN_CELLS = 5_000
# A default map of a longer period is made from a sample of so many times.
_MAX_TIMES, _SAMPLED_TIMES = 500, 400
# A large network loses little by hiding a fifth of its sites at a time, and its folds take long.
_FEWER_FOLDS = 5


@dataclass(frozen=True)
class AnalysisRequest:
    """The question, region and period of an analysis, as `analyse` takes them.

    A setting that is None follows from the data. `covariates` are files that give the data's
    covariates between the sites.
    """

    question: Question = "place"
    region: str | Region | None = None
    start: str | None = None
    end: str | None = None
    covariates: tuple[Input, ...] = ()

    def __post_init__(self) -> None:
        if self.question not in QUESTIONS:
            known = listing(QUESTIONS, last="or")
            raise InputError(f"There is no question {listing([self.question])}. Choose {known}.")
        if self.region is not None and self.question != "place":
            raise InputError("A region bounds a map, so it goes only with the question 'place'.")

    @classmethod
    def of_surface(cls, surface: xr.Dataset, data: xr.Dataset) -> "AnalysisRequest":
        """The request that gives a surface's question, region and period again."""
        attrs, region = surface.attrs, None
        if "outline" in attrs:
            region = Region(
                attrs["region"], _in_degrees(shapely.from_wkt(attrs["outline"]), surface, data)
            )
        return cls(
            attrs.get("question", "place"),
            region,
            attrs.get("start") or None,
            attrs.get("end") or None,
        )

    def scheme(self, data: xr.Dataset) -> Scheme:
        """The scheme of the outer folds. A forecast is validated as far ahead as it reaches."""
        self._check_suits(data)
        if self.question == "place" and is_large_network(data):
            return QUESTIONS["place"].replace(folds=_FEWER_FOLDS)
        if self.question != "forecast" or not self.end:
            return QUESTIONS[self.question]
        steps_ahead = step_of(data).since(data["time"].values[-1:], self.times(data)).max()
        return Scheme(name="forecast", horizon=int(np.ceil(steps_ahead)))

    def times(self, data: xr.Dataset, horizon: int = 1) -> Array:
        """The period's times. A forecast without an end has the `horizon`, in steps."""
        self._check_suits(data)
        data_times = data["time"].values
        if self.question == "forecast":
            first, last = format_times(times_after(data, horizon)[[0, -1]], step_of(data))
            times = times_between(data, self.start or str(first), self.end or str(last))
            if times[-1] <= data_times[-1]:
                raise InputError("A forecast needs an end after the data's last time.")
            return np.asarray(times[times > data_times[-1]])
        if not self.start and not self.end:
            return (
                every_step(data) if self.question == "gaps" else data_times[~collapsed_times(data)]
            )
        steps = times_between(data, self.start, self.end)
        if self.question == "gaps":
            return steps
        within = data_times[(data_times >= steps[0]) & (data_times <= steps[-1])]
        times = np.union1d(within, steps[(steps < data_times[0]) | (steps > data_times[-1])])
        return times if len(times) else steps

    def _check_suits(self, data: xr.Dataset) -> None:
        if self.question != "place" and is_survey(data):
            raise InputError(
                f"The question '{self.question}' needs data at several times, and these are a "
                "single survey. Ask for a map, with the question 'place'."
            )

    def map_times(self, data: xr.Dataset) -> Array:
        """The times that a default map is worked out from: all, or a sample of a long period."""
        return _stratified_sample(data, self.times(data))

    def grid(self, data: xr.Dataset, cell_size: float | None = None) -> xr.Dataset:
        """The map's targets.

        Without a `cell_size` in km, there are at least 5,000 cells, and a long period is sampled.
        """
        return self.grid_and_remarks(data, cell_size)[0]

    def grid_and_remarks(
        self, data: xr.Dataset, cell_size: float | None = None
    ) -> tuple[xr.Dataset, list[Check]]:
        """The `grid`, and the `remarks` that are among its warnings."""
        times = self.times(data)
        region = default_region(data) if self.region is None else self.region
        size = cell_size_for_at_least(data, MIN_CELLS, region) if cell_size is None else cell_size
        sample = self.map_times(data) if cell_size is None else times
        grid = make_grid(data, size, sample, region=region).assign_attrs(period_steps=len(times))
        remarks = self.remarks(data, grid)
        grid.attrs["warnings"] += [check.caveat for check in remarks]
        return with_covariates(data, grid, *self.covariates), remarks

    def remarks(self, data: xr.Dataset, targets: xr.Dataset) -> list[Check]:
        """What must be said about the period of a map at these targets."""
        checks, times = [], self.times(data)
        collapsed = data["time"].values[collapsed_times(data)]
        if not self.start and not self.end and len(collapsed):
            text = (
                f"The map leaves out {steps_in_words(data, len(collapsed))} with too few sites, "
                f"and covers {steps_in_words(data, len(times))} {period_in_words(data, times)}."
            )
            checks.append(Check("period", text, text))
        elif n_collapsed := int(np.isin(times, collapsed).sum()):
            text = (
                f"The map includes {steps_in_words(data, n_collapsed)} with too few sites, "
                "which can distort it."
            )
            checks.append(Check("period", f"{text} Its default period leaves them out.", text))
        if (count := targets.sizes["time"]) < len(times):
            text = (
                f"The map is worked out from {count:,} of the {steps_in_words(data, len(times))}, "
                "chosen to stand for low and high values alike."
            )
            checks.append(Check("period", f"{text} Give a cell size to use them all.", text))
        return checks


def _stratified_sample(data: xr.Dataset, times: Array) -> Array:
    """One time from each of equal strata of the network's mean, among them the first and last."""
    if len(times) <= _MAX_TIMES:
        return times
    network_mean = mean_along(values_of(data[["value"]].reindex(time=times)), 1)
    rank = np.argsort(np.argsort(network_mean, kind="stable"))
    stratum = rank * _SAMPLED_TIMES // len(times)
    middles = (np.arange(_SAMPLED_TIMES) + 0.5) * len(times) / _SAMPLED_TIMES
    chosen = np.argsort(rank)[middles.astype(int)]
    chosen[stratum[[0, -1]]] = 0, len(times) - 1
    return np.asarray(times[np.union1d(chosen, [0, len(times) - 1])])


def _in_degrees(
    outline: shapely.Geometry, surface: xr.Dataset, data: xr.Dataset
) -> shapely.Geometry:
    """A grid's outline as a region has it: in degrees, or else in the unit of the data's file."""

    def convert(points: Floats) -> Floats:
        if "lon" not in data.coords:
            return np.asarray(points / data.attrs["km_per_unit"])
        columns = complete_coordinates(data, {"x": points[:, 0], "y": points[:, 1]})[0]
        return np.column_stack([columns["lon"], columns["lat"]])

    is_planar = surface.attrs["grid_axes"] == "x y"
    return shapely.make_valid(shapely.transform(outline, convert) if is_planar else outline)
