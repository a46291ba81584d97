"""Means of nearby values, weighted by the distance d = √(h² + (anisotropy · u)²)."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field, PositiveInt

from engine.data.dataset import is_survey
from engine.data.neighbours import find_neighbours
from engine.data.points import Observations, Points
from engine.data.units import Parameter, Units
from engine.folds.scheme import Scheme
from engine.models.contract import Fit, TunedModel
from engine.models.distributions import MeanOnly
from engine.models.kernels.tuning import TuningSample
from engine.models.prediction import Outcome
from engine.numerics.arrays import Floats
from engine.parallel.cancellation import checkpoint

# Each as a function of (d / bandwidth)², which is below 1.
_COMPACT_KERNELS = {
    "tricube": lambda squares: (1 - squares**1.5) ** 3,
    "bisquare": lambda squares: (1 - squares) ** 2,
    "epanechnikov": lambda squares: 1 - squares,
}
_MAX_TUNED_NEIGHBOURS = 100
_MAX_PAIRS_AT_ONCE = 1_000_000
_MAX_VALUES_FOR_ALL = 200_000


class _WeightedMean(TunedModel):
    """The base class of weighted means. `smoothing` names the setting for how fast weights fall."""

    smoothing: ClassVar[str]
    leaves_one_out = True

    neighbours: PositiveInt | Literal["all"] = Field(
        default=10, title="Neighbours", description="How many nearby values are averaged, or all."
    )
    anisotropy: float | None = Field(
        default=None,
        gt=0,
        title="Anisotropy (km per step)",
        json_schema_extra={"needs_time": True},
        description="The distance that one time step counts as. Automatic: by cross-validation.",
    )

    @abstractmethod
    def _weights(self, d: Floats, nearest: Floats, smoothing: float) -> Floats: ...

    @abstractmethod
    def _candidates(self, typical_distance: float) -> Floats: ...

    def objection(self, data: xr.Dataset, scheme: Scheme) -> str | None:
        if self.neighbours == "all" and (count := int(data["value"].count())) > _MAX_VALUES_FOR_ALL:
            return (
                f"Weighing all {count:,} values for each of them takes {count**2:.0e} weights. Set "
                "a number of neighbours, such as 50."
            )
        return None

    def average(self, d: Floats, values: Floats, smoothing: float) -> Floats:
        """The weighted mean of each row of `values`. An empty slot has an infinite distance `d`."""
        nearest = d.min(axis=1, keepdims=True)
        has_no_neighbour = np.isinf(nearest)
        weights = self._weights(
            np.where(has_no_neighbour, 0, d), np.where(has_no_neighbour, 0, nearest), smoothing
        )
        return np.where(
            has_no_neighbour[:, 0], np.nan, np.sum(weights * values, axis=1) / weights.sum(axis=1)
        )

    def fit(self, data: xr.Dataset) -> "KernelFit":
        observations = Observations.of(data)
        given = getattr(self, self.smoothing)
        anisotropy, smoothing, curve = self.anisotropy, given, None
        if is_survey(data):  # no values lie apart in time, so any anisotropy serves
            anisotropy = anisotropy or 1.0
        notes: tuple[str, ...] = ()
        if not (anisotropy and given):
            sample = TuningSample.of(data, observations, self.scheme)
            curve, notes = self._tuning_curve(sample, anisotropy), sample.notes
            anisotropy, smoothing = curve.iloc[int(curve["mse"].argmin())].iloc[:2]
        assert anisotropy is not None
        unit = "km" if self.smoothing == "bandwidth" else ""
        rows = (
            Parameter(self.smoothing, self.smoothing.capitalize(), float(smoothing), unit),
            Parameter(
                "anisotropy", "Space-time anisotropy", float(anisotropy), Units.of(data).speed
            ),
        )
        return KernelFit(
            observations=observations,
            parameters=rows[:1] if is_survey(data) else rows,
            objective=None if curve is None else float(curve["mse"].min()),
            objective_name="MSE in inner cross-validation",
            notes=notes,
            model=self,
            anisotropy=anisotropy,
            smoothing=smoothing,
            curve=curve,
        )

    def _tuning_curve(self, sample: TuningSample, fixed: float | None) -> pd.DataFrame:
        """The inner MSE on a coarse grid of anisotropies, and at half and twice the best one.

        With a `fixed` anisotropy, only that is tried.
        """
        given = getattr(self, self.smoothing)
        count = _MAX_TUNED_NEIGHBOURS if self.neighbours == "all" else self.neighbours

        def evaluate(anisotropy: float) -> list[tuple[float, float, float]]:
            d, values = sample.nearest(anisotropy, min(count, _MAX_TUNED_NEIGHBOURS))
            typical_distance = float(np.median(d[:, 0])) or sample.spacing
            return [
                (anisotropy, s, float(np.mean((self.average(d, values, s) - sample.values) ** 2)))
                for s in ([given] if given else self._candidates(typical_distance))
            ]

        coarse = [fixed] if fixed else sample.spacing * 4.0 ** np.arange(-2, 4)
        rows = [row for anisotropy in coarse for row in evaluate(anisotropy)]
        if not fixed:
            best = min(rows, key=lambda row: row[2])[0]
            rows += [*evaluate(best / 2), *evaluate(best * 2)]
        return pd.DataFrame(sorted(rows), columns=["anisotropy", self.smoothing, "mse"])


class InverseDistance(_WeightedMean):
    """Inverse distance weighting, with the weights (d + offset)^−power."""

    preset = "idw"
    title = "Inverse distance (IDW)"
    plain_words = ("Average by distance", "an average of nearby values, the closest counting most")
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

    def _candidates(self, typical_distance: float) -> Floats:
        return np.array([0.5, 1, 1.5, 2, 2.5, 3, 4, 5, 6, 8])


class Kernel(_WeightedMean):
    """A kernel smoother, with the weights exp(−(d / bandwidth)²) or a compactly supported kernel.

    With no value within the bandwidth, the prediction is the formula's limit: the nearest value.
    """

    preset = "kernel"
    title = "Kernel smoother"
    plain_words = ("Smoothed average", "a smoothed average of nearby values")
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
        weights = _COMPACT_KERNELS[self.kernel](np.minimum(d / smoothing, 1) ** 2)
        return np.where(weights.any(axis=1, keepdims=True), weights, d == nearest)

    def _candidates(self, typical_distance: float) -> Floats:
        return typical_distance * np.geomspace(0.3, 8, 16) * (1 if self.kernel == "gaussian" else 2)


@dataclass(frozen=True, kw_only=True)
class KernelFit(Fit):
    """A fitted weighted mean of nearby values, as the presets `idw` and `kernel` return it.

    It has the attributes and methods of `Fit`, and those below. Its predictions state no
    uncertainty.

    Attributes
    ----------
    model : Model
        The settings, which define the weights.
    anisotropy : float
        The space-time anisotropy κ: the km that one time step counts as.
    smoothing : float
        The power p of `idw`, or the bandwidth b of `kernel` in km.
    curve : pandas.DataFrame or None
        The `mse` in inner cross-validation for each `anisotropy` and `power` or `bandwidth` that
        was tried. It is None if both were given.

    Notes
    -----
    For a neighbour with the value zᵢ at the distance hᵢ and the time lag uᵢ,

        prediction = Σ wᵢ zᵢ / Σ wᵢ,    dᵢ = √(hᵢ² + (κ uᵢ)²)

    where wᵢ = (dᵢ + offset)⁻ᵖ for `idw`, and wᵢ = exp(−(dᵢ / b)²) for the Gaussian kernel.

    Examples
    --------
    >>> import engine
    >>> data = engine.load("midwest-ozone").isel(time=slice(30), site=slice(20))
    >>> fit = engine.make_model("idw", anisotropy=100).fit(data)
    >>> float(fit.smoothing), list(fit.curve.columns)
    (3.0, ['anisotropy', 'power', 'mse'])
    """

    model: _WeightedMean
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
            checkpoint()
            mean[rows] = self.model.average(d, values, self.smoothing)
        return mean

    def _neighbourhoods(
        self, points: Points, leave_out: bool
    ) -> Iterator[tuple[slice, Floats, Floats]]:
        observed = self.observations.points
        values = self.observations.values
        count = self.model.neighbours
        if count != "all":
            for neighbours in find_neighbours(
                observed, points, self._closeness, count, leave_out=leave_out
            ):
                d = np.where(
                    neighbours.found, -self._closeness(neighbours.distance, neighbours.lag), np.inf
                )
                yield neighbours.targets, d, values[neighbours.index]
            return
        size = max(1, _MAX_PAIRS_AT_ONCE // len(observed))
        for rows in (slice(start, start + size) for start in range(0, len(points), size)):
            distance = points.sites.take(points.site[rows]).distances(observed.sites)[
                :, observed.site
            ]
            d = -self._closeness(distance, points.step[rows, None] - observed.step)
            yield rows, np.where(d == 0, np.inf, d) if leave_out else d, values

    def _closeness(self, distance: Floats, lag: Floats) -> Floats:
        return -np.sqrt(distance**2 + (self.anisotropy * lag) ** 2)
