"""Where the search for θ begins and how far it may go, from the data's own scales."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import squareform

from engine.data.geometry import LEAST_DISTANCE_KM
from engine.errors import FitError, InputError, listing
from engine.models.basis.covariances import RESIDUAL
from engine.models.basis.likelihood import Likelihood
from engine.numerics.arrays import Floats
from engine.trend.site_regressions import SiteRegressions


@dataclass(frozen=True)
class Search:
    """For each of θ: a first guess, bounds, and its rough standard error, as the search's unit.

    A fixed parameter has equal bounds.
    """

    guess: Floats
    lower: Floats
    upper: Floats
    unit: Floats
    is_range: np.ndarray

    @classmethod
    def of(cls, data: Likelihood, fixed: dict[str, float]) -> "Search":
        """Variances are guessed from each site's own regression on the temporal functions."""
        variances, total = _variances(data), float(np.nanvar(data.values))
        if not total > 0:
            raise FitError("The values do not vary, so there is nothing to model.")
        near, far = _distances(data)
        sizes = np.mean(data.functions**2, axis=0) + 1e-300
        scales = dict(zip(variances, [*(total / sizes), total], strict=True))
        rows = []
        for field, kind in data.covariances.entries:
            scale, variance = scales[field], max(variances[field], 1e-4 * scales[field])
            guess, lower, upper = {
                "range": (np.sqrt(near * far), near / 10, 10 * far),
                "smoothness": (1.0, 0.1, 10.0),
                "sill": (0.7 * variance, 1e-8 * scale, 1e3 * scale),
                "nugget": (0.3 * variance, 1e-8 * scale, 1e3 * scale),
                "random_effect": (0.2 * variance, 1e-8 * scale, 1e3 * scale),
            }.get(kind, (1.0, 1e-4, 1e4))
            replicates = data.size if field == RESIDUAL else data.values.shape[1]
            rows.append([*np.log([guess, lower, upper]), np.sqrt(8 / replicates)])
        table, names = np.array(rows), data.covariances.names
        for name, value in fixed.items():
            if name not in names:
                raise InputError(
                    f"There is no parameter {listing([name])} to fix among {listing(names, 40)}."
                )
            if not value > 0:
                raise InputError(
                    f"{listing([name])} must be fixed above 0. To drop a part, change the field."
                )
            table[names.index(name), :3] = np.log(value)
        is_range = np.array([kind == "range" for _, kind in data.covariances.entries])
        return cls(table[:, 0], table[:, 1], table[:, 2], table[:, 3], is_range)

    @property
    def free(self) -> np.ndarray:
        """Which parameters are estimated."""
        return np.asarray(self.lower < self.upper)

    def start(self, number: int) -> Floats:
        """The guess; then the guess with longer ranges; then seeded random points around it."""
        change = np.log(5) * number * self.is_range
        if number > 1:
            change = np.random.default_rng(number).normal(0, 1.2, len(self.guess))
        return np.clip(self.guess + change, self.lower, self.upper)


def _variances(data: Likelihood) -> dict[str, float]:
    fits, count = SiteRegressions.of(data.functions, data.values), data.observed.sum(axis=0)
    total, functions = np.nanvar(data.values), data.functions.shape[1]
    sound = np.isfinite(fits.squares) & (count >= 3 * functions)
    spreads, rest = np.full(functions, total / (2 * functions)), total / 2
    if sound.sum() > 2:
        # The interquartile range resists the wild slopes of sites with a short record.
        spreads = (
            np.ptp(np.quantile(fits.coefficients[sound], [0.25, 0.75], axis=0), axis=0) / 1.35
        ) ** 2
        rest = fits.squares[sound].sum() / (count[sound] - functions).sum()
    names = [field.name for field in data.covariances.fields]
    return dict(zip([*names, RESIDUAL], [*spreads, rest], strict=True))


def _distances(data: Likelihood) -> tuple[float, float]:
    """The usual distance to the nearest other location, and the longest distance."""
    apart = np.where(data.distances > 2 * LEAST_DISTANCE_KM, data.distances, np.inf)
    if not np.isfinite(apart).any():
        return 1.0, 1.0
    matrix = squareform(apart, checks=False)
    np.fill_diagonal(matrix, np.inf)
    return float(np.median(matrix.min(axis=1))), float(data.distances.max())
