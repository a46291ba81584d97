"""Means of nearby values, weighted by the distance d = √(h² + (anisotropy · u)²)."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field, PositiveInt

from engine.data.neighbours import find_neighbours
from engine.data.points import Observations, Points
from engine.data.units import Parameter, Units
from engine.folds.scheme import Scheme
from engine.models.contract import Fit, Outcome, TunedModel
from engine.models.distributions import MeanOnly
from engine.models.kernels.tuning import Trials
from engine.numerics.arrays import Floats

# Each as a function of (d / bandwidth)², which is below 1.
_COMPACT = {
    "tricube": lambda squares: (1 - squares**1.5) ** 3,
    "bisquare": lambda squares: (1 - squares) ** 2,
    "epanechnikov": lambda squares: 1 - squares,
}
_MAX_TUNED_NEIGHBOURS, _MAX_PAIRS_AT_ONCE, _MAX_VALUES_FOR_ALL = 100, 1_000_000, 200_000


class _Weighted(TunedModel):
    """`smoothing` names the setting that says how fast weights fall."""

    smoothing: ClassVar[str]
    leaves_one_out = True

    neighbours: PositiveInt | Literal["all"] = Field(
        default=10, title="Neighbours", description="How many nearby values are averaged, or all."
    )
    anisotropy: float | None = Field(
        default=None,
        gt=0,
        title="Anisotropy (km per step)",
        description="The distance that one time step counts as. Automatic: by cross-validation.",
    )

    @abstractmethod
    def _weights(self, d: Floats, nearest: Floats, smoothing: float) -> Floats: ...

    @abstractmethod
    def _candidates(self, usual_distance: float) -> Floats: ...

    def objection(self, data: xr.Dataset, scheme: Scheme) -> str | None:
        if self.neighbours == "all" and (count := int(data["value"].count())) > _MAX_VALUES_FOR_ALL:
            return (
                f"Weighing all {count:,} values for each of them takes {count**2:.0e} weights. Set "
                "a number of neighbours, such as 50."
            )
        return None

    def average(self, d: Floats, values: Floats, smoothing: float) -> Floats:
        """The weighted mean of each row. A place without a neighbour has an infinite distance."""
        nearest = d.min(axis=1, keepdims=True)
        lacks = np.isinf(nearest)
        weights = self._weights(np.where(lacks, 0, d), np.where(lacks, 0, nearest), smoothing)
        return np.where(lacks[:, 0], np.nan, np.sum(weights * values, axis=1) / weights.sum(axis=1))

    def fit(self, data: xr.Dataset) -> "KernelFit":
        observations, given = Observations.of(data), getattr(self, self.smoothing)
        anisotropy, smoothing, curve = self.anisotropy, given, None
        notes: tuple[str, ...] = ()
        if not (anisotropy and given):
            trials = Trials.of(data, observations, self.scheme)
            curve, notes = self._curve(trials), trials.notes
            anisotropy, smoothing = curve.loc[curve["mse"].idxmin()].iloc[:2]
        assert anisotropy is not None
        unit = "km" if self.smoothing == "bandwidth" else ""
        return KernelFit(
            observations=observations,
            parameters=(
                Parameter(self.smoothing, self.smoothing.capitalize(), float(smoothing), unit),
                Parameter(
                    "anisotropy", "Space-time anisotropy", float(anisotropy), Units.of(data).speed
                ),
            ),
            objective=None if curve is None else float(curve["mse"].min()),
            objective_name="MSE in inner cross-validation",
            notes=notes,
            model=self,
            anisotropy=anisotropy,
            smoothing=smoothing,
            curve=curve,
        )

    def _curve(self, trials: Trials) -> pd.DataFrame:
        """The inner MSE on a coarse grid of anisotropies, and then beside the best of those."""
        given = getattr(self, self.smoothing)
        count = _MAX_TUNED_NEIGHBOURS if self.neighbours == "all" else self.neighbours

        def tried(anisotropy: float) -> list[tuple[float, float, float]]:
            d, values = trials.nearest(anisotropy, min(count, _MAX_TUNED_NEIGHBOURS))
            usual = float(np.median(d[:, 0])) or trials.spacing
            return [
                (anisotropy, s, float(np.mean((self.average(d, values, s) - trials.values) ** 2)))
                for s in ([given] if given else self._candidates(usual))
            ]

        coarse = [self.anisotropy] if self.anisotropy else trials.spacing * 4.0 ** np.arange(-2, 4)
        rows = [row for anisotropy in coarse for row in tried(anisotropy)]
        if not self.anisotropy:
            best = min(rows, key=lambda row: row[2])[0]
            rows += [*tried(best / 2), *tried(best * 2)]
        return pd.DataFrame(sorted(rows), columns=["anisotropy", self.smoothing, "mse"])


class InverseDistance(_Weighted):
    """Weights (d + offset)^-power."""

    preset = "idw"
    title = "Inverse distance (IDW)"
    description = "Averages nearby values, the closest counting most. States no uncertainty."
    complexity = 2
    smoothing = "power"

    power: float | None = Field(
        default=None,
        gt=0,
        le=20,
        title="Power",
        description="Higher favours the closest values more. Automatic: by cross-validation.",
    )
    offset: float = Field(
        default=0.0,
        ge=0,
        title="Offset (km)",
        description="Added to each distance, so that the surface need not pass through the values.",
    )

    def _weights(self, d: Floats, nearest: Floats, smoothing: float) -> Floats:
        # Relative to the nearest, weights cannot overflow, and an exact hit takes them all.
        d, nearest = d + self.offset, nearest + self.offset
        return np.asarray(np.divide(nearest, d, out=np.ones_like(d), where=d > 0) ** smoothing)

    def _candidates(self, usual_distance: float) -> Floats:
        return np.array([0.5, 1, 1.5, 2, 2.5, 3, 4, 5, 6, 8])


class Kernel(_Weighted):
    """Weights exp(-(d / bandwidth)²), or a kernel that ends at the bandwidth.

    With no value within the bandwidth, the prediction is the formula's limit: the nearest value.
    """

    preset = "kernel"
    title = "Kernel smoother"
    description = "Averages nearby values under a bell-shaped window. States no uncertainty."
    complexity = 2
    smoothing = "bandwidth"

    kernel: Literal["gaussian", "tricube", "bisquare", "epanechnikov"] = Field(
        default="gaussian", title="Kernel", description="The shape of the window."
    )
    bandwidth: float | None = Field(
        default=None,
        gt=0,
        title="Bandwidth (km)",
        description="The width of the window. Automatic: by cross-validation.",
    )
    neighbours: PositiveInt | Literal["all"] = Field(
        default=30, title="Neighbours", description="How many nearby values are averaged, or all."
    )

    def _weights(self, d: Floats, nearest: Floats, smoothing: float) -> Floats:
        if self.kernel == "gaussian":
            return np.exp((nearest**2 - d**2) / smoothing**2)
        weights = _COMPACT[self.kernel](np.minimum(d / smoothing, 1) ** 2)
        return np.where(weights.any(axis=1, keepdims=True), weights, d == nearest)

    def _candidates(self, usual_distance: float) -> Floats:
        return usual_distance * np.geomspace(0.3, 8, 16) * (1 if self.kernel == "gaussian" else 2)


@dataclass(frozen=True, kw_only=True)
class KernelFit(Fit):
    """`curve` holds the inner cross-validation's ``mse`` for each pair of settings tried."""

    model: _Weighted
    anisotropy: float
    smoothing: float
    curve: pd.DataFrame | None

    def trend(self, targets: xr.Dataset, points: Points) -> Floats:
        return self._means(points, leave_out=True)

    def _predict(self, targets: xr.Dataset, points: Points) -> Outcome:
        return MeanOnly(self._means(points, leave_out=False)), ()

    def _predict_left_out(self, targets: xr.Dataset, points: Points, values: Floats) -> Outcome:
        return MeanOnly(self._means(points, leave_out=True)), ()

    def _means(self, points: Points, leave_out: bool) -> Floats:
        mean = np.empty(len(points))
        for rows, d, values in self._neighbourhoods(points, leave_out):
            mean[rows] = self.model.average(d, values, self.smoothing)
        return mean

    def _neighbourhoods(
        self, points: Points, leave_out: bool
    ) -> Iterator[tuple[slice, Floats, Floats]]:
        known, values, count = (
            self.observations.points,
            self.observations.values,
            self.model.neighbours,
        )
        if count != "all":
            for near in find_neighbours(known, points, self._closeness, count, leave_out=leave_out):
                d = np.where(near.found, -self._closeness(near.distance, near.lag), np.inf)
                yield near.targets, d, values[near.index]
            return
        size = max(1, _MAX_PAIRS_AT_ONCE // len(known))
        for rows in (slice(start, start + size) for start in range(0, len(points), size)):
            distance = points.sites.take(points.site[rows]).distances(known.sites)[:, known.site]
            d = -self._closeness(distance, points.step[rows, None] - known.step)
            yield rows, np.where(d == 0, np.inf, d) if leave_out else d, values

    def _closeness(self, distance: Floats, lag: Floats) -> Floats:
        return -np.sqrt(distance**2 + (self.anisotropy * lag) ** 2)
