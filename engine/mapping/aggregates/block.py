"""From values at the points of areas to the areas' means, with their standard errors."""

from collections.abc import Iterable, Iterator
from typing import Literal

import numpy as np
import xarray as xr

from engine.errors import InputError, counted, listing
from engine.mapping.aggregates.correlation import (
    ErrorCorrelation,
    HeldOutCorrelation,
    KrigingCorrelation,
)
from engine.mapping.aggregates.points import MIN_HELD_OUT_SITES, PointErrors
from engine.mapping.held_out_sites import HeldOutSiteErrors
from engine.numerics.arrays import Flags, Floats

ErrorMethod = Literal["covariance", "held-out sites", "none"]
_METHOD_NOTES: dict[ErrorMethod, str] = {
    "covariance": "The standard errors of the areas come from the model's covariance between "
    "places (block kriging).",
    "held-out sites": "This model gives no covariance between places, so the standard errors of "
    "the areas come from its errors at held-out sites. They tend to be too large.",
    "none": "This model gives no covariance between places, and too few sites could be held out, "
    "so the areas have no standard errors.",
}
# An area has a mean if the model can predict for this share of its weight.
_MIN_PREDICTED = 0.9


class BlockMeans:
    """The means over the areas of some targets.

    `coefficients` are those of the targets' times in one weighted sum, or None for each time alone.
    """

    def __init__(self, errors: PointErrors, coefficients: Floats | None) -> None:
        self._predictor = predictor = errors.predictor
        self._records, self._weights = (
            predictor.targets.attrs["areas"],
            predictor.targets["area_weight"].values,
        )
        self._numbers = predictor.targets["area_number"].values
        self._ends = np.cumsum(np.bincount(self._numbers, minlength=len(self._records)))
        if not np.allclose(self._by_area(np.ones(len(self._numbers))), 1):
            raise InputError("Some of the areas' points are missing. Give fewer areas instead.")
        self._correlation: ErrorCorrelation | None = None
        self.method: ErrorMethod = "none"
        self._is_remote, self._is_partial = np.zeros((2, len(self._records)), bool)
        observations = predictor.fit.observations
        if covariances := predictor.prior_covariances(coefficients):
            reporting = self._reporting(coefficients)
            self._correlation = KrigingCorrelation(
                covariances, observations, reporting, errors.positions
            )
            self.method = "covariance"
        elif errors.has_variance:
            held_out = HeldOutSiteErrors.of(predictor.fit, predictor.data, predictor.steps, True)
            if held_out.n_sites >= MIN_HELD_OUT_SITES:
                stations = observations.points.sites.positions
                self._correlation = HeldOutCorrelation.of(held_out, stations, errors.positions)
                self.method = "held-out sites"
                self._is_remote = self._by_area(errors.remoteness()) > 1

    def _by_area(self, values: Floats) -> Floats:
        return np.bincount(self._numbers, self._weights * values, len(self._records)).astype(float)

    def _reporting(self, coefficients: Floats | None) -> Flags:
        """Over (time, site), which sites have a value. For a sum, those that have a fair share."""
        observed, steps = self._predictor.fit.observations.points, self._predictor.steps
        row = np.minimum(np.searchsorted(steps, observed.step), len(steps) - 1)
        is_target = steps[row] == observed.step
        flags = np.zeros((len(steps), len(observed.sites)), bool)
        flags[row[is_target], observed.site[is_target]] = True
        if coefficients is None:
            return flags
        cover = np.abs(coefficients) @ flags
        return np.asarray((cover > 0) & (cover >= cover.max() / 4))[None]

    def reduce(self, parts: Iterable[dict[str, Floats]]) -> dict[str, Floats]:
        """The areas' means over (area, column), from arrays over (point, column) in parts.

        The array `standard_error` belongs to `mean`, and becomes that of the areas' means.
        """
        rows = [self._of_area(area, arrays) for area, arrays in enumerate(self._areas_in(parts))]
        return {name: np.array([row[name] for row in rows]) for name in rows[0]}

    def _areas_in(self, parts: Iterable[dict[str, Floats]]) -> Iterator[dict[str, Floats]]:
        """The same arrays, cut anew where one area ends and the next begins."""
        counts, waiting = np.diff(self._ends, prepend=0).tolist()[::-1], dict[str, Floats]()
        for part in parts:
            waiting = {n: np.vstack([waiting.get(n, a[:0]), a]) for n, a in part.items()}
            while counts and len(waiting["mean"]) >= counts[-1]:
                count = counts.pop()
                yield {name: array[:count] for name, array in waiting.items()}
                waiting = {name: array[count:] for name, array in waiting.items()}

    def _of_area(self, area: int, arrays: dict[str, Floats]) -> dict[str, Floats]:
        points = slice(self._ends[area] - len(arrays["mean"]), self._ends[area])
        is_known = np.isfinite(arrays["mean"])
        weights = self._weights[points, None] * is_known
        share = weights.sum(axis=0)
        self._is_partial[area] = np.any((share >= _MIN_PREDICTED) & ~is_known.all(axis=0))
        weights = weights / np.where(share >= _MIN_PREDICTED, share, np.nan)
        terms = {name: weights * np.where(is_known, array, 0) for name, array in arrays.items()}
        means = {name: array.sum(axis=0) for name, array in terms.items()}
        variance = np.full(len(share), np.nan)
        if self._correlation is not None and not self._is_remote[area]:
            size = self._records[area][3]
            variance = self._correlation.variance(points, terms["standard_error"], size)
        return means | {"standard_error": np.sqrt(variance)}

    @property
    def _is_extrapolated(self) -> Flags:
        return self._by_area(self._predictor.extrapolated.astype(float)) > 0.5

    def description(self) -> xr.Dataset:
        """The areas with their outlines and sizes, to which the results are added."""
        names, outlines, sizes, _, has_weights = zip(*self._records, strict=True)
        coordinates = {
            "area": np.array(names, object),
            "outline": ("area", np.array(outlines, object)),
            "area_km2": ("area", np.array(sizes)),
        }
        flags = {"extrapolated": ("area", self._is_extrapolated)}
        if weights := self._predictor.targets.attrs.get("weights", ""):
            flags["weighted"] = ("area", np.array(has_weights))
        return xr.Dataset(flags, coordinates, {"error_method": self.method, "weights": weights})

    def notes(self) -> list[str]:
        """After `reduce`: how the errors were found, and which areas are in doubt."""
        names, notes = np.array([r[0] for r in self._records], object), [_METHOD_NOTES[self.method]]
        remarks = (
            (self._is_extrapolated, "The sites cover less than half of {}: {}."),
            (self._is_remote, "Held-out sites cannot tell the error of {} so far from any: {}."),
            (self._is_partial, "The mean of {} leaves out a small part without predictions: {}."),
        )
        return notes + [
            text.format(counted(int(flags.sum()), "area"), listing(names[flags], 4))
            for flags, text in remarks
            if flags.any()
        ]
