"""Where the search for θ begins and how far it may go, from the data's own scales."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import squareform

from engine.data.space.geometry import MIN_DISTANCE_KM
from engine.errors import FitError, InputError, listing
from engine.models.basis.covariances import RESIDUAL
from engine.models.basis.estimation.likelihood import BasisLikelihood
from engine.models.basis.settings import AUTOCORRELATION
from engine.numerics.arrays import Floats
from engine.trend.site_regressions import SiteRegressions

# The first guess of φ, and its bounds.
_AUTOCORRELATIONS = (0.4, 1e-4, 0.999)


@dataclass(frozen=True)
class StartingValues:
    """The starting values and bounds of the search for θ.

    `unit` is each parameter's rough standard error, by which the search scales it. A fixed
    parameter has equal bounds.
    """

    guess: Floats
    lower: Floats
    upper: Floats
    unit: Floats
    is_range: np.ndarray

    @classmethod
    def of(cls, data: BasisLikelihood, fixed: dict[str, float]) -> "StartingValues":
        """Guess the variances from each site's own regression on the temporal functions."""
        variances = _variances(data)
        total = float(np.nanvar(data.values))
        if not total > 0:
            raise FitError("The values do not vary, so there is nothing to model.")
        spacing, extent = _distances(data)
        sizes = np.mean(data.functions**2, axis=0) + 1e-300
        scales = dict(zip(variances, [*(total / sizes), total], strict=True))
        rows = []
        for field, kind in data.covariances.entries:
            if kind == "autocorrelation":
                rows.append([*np.arctanh(_AUTOCORRELATIONS), np.sqrt(2 / data.size)])
                continue
            scale = scales[field]
            variance = max(variances[field], 1e-4 * scales[field])
            guess, lower, upper = {
                "range": (np.sqrt(spacing * extent), spacing / 10, 10 * extent),
                "smoothness": (1.0, 0.1, 10.0),
                "sill": (0.7 * variance, 1e-8 * scale, 1e3 * scale),
                "nugget": (0.3 * variance, 1e-8 * scale, 1e3 * scale),
                "random_effect": (0.2 * variance, 1e-8 * scale, 1e3 * scale),
            }.get(kind, (1.0, 1e-4, 1e4))
            replicates = data.size if field == RESIDUAL else data.values.shape[1]
            rows.append([*np.log([guess, lower, upper]), np.sqrt(8 / replicates)])
        table, names = np.array(rows), data.covariances.names
        for name, value in fixed.items():
            if name == AUTOCORRELATION and name not in names:
                raise InputError(
                    f"To fix {listing([name])}, let the residuals be correlated in time, with "
                    "residual.autoregressive."
                )
            if name not in names:
                raise InputError(
                    f"There is no parameter {listing([name])} to fix among {listing(names, 40)}."
                )
            if not value > 0 and name != AUTOCORRELATION:
                raise InputError(
                    f"{listing([name])} must be fixed above 0. To drop a part, change the field."
                )
        for name, element in data.covariances.to_theta(fixed).items():
            table[names.index(name), :3] = element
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


def _variances(data: BasisLikelihood) -> dict[str, float]:
    fits = SiteRegressions.of(data.functions, data.values)
    count = data.observed.sum(axis=0)
    total, functions = np.nanvar(data.values), data.functions.shape[1]
    is_reliable = np.isfinite(fits.squares) & (count >= 3 * functions)
    field_variances = np.full(functions, total / (2 * functions))
    residual_variance = total / 2
    if is_reliable.sum() > 2:
        # The interquartile range resists the wild slopes of sites with a short record.
        field_variances = (
            np.ptp(np.quantile(fits.coefficients[is_reliable], [0.25, 0.75], axis=0), axis=0) / 1.35
        ) ** 2
        residual_variance = fits.squares[is_reliable].sum() / (count[is_reliable] - functions).sum()
    names = [field.name for field in data.covariances.fields]
    return dict(zip([*names, RESIDUAL], [*field_variances, residual_variance], strict=True))


def _distances(data: BasisLikelihood) -> tuple[float, float]:
    """The usual distance to the nearest other location, and the longest distance."""
    separations = np.where(data.distances > 2 * MIN_DISTANCE_KM, data.distances, np.inf)
    if not np.isfinite(separations).any():
        return 1.0, 1.0
    matrix = squareform(separations, checks=False)
    np.fill_diagonal(matrix, np.inf)
    return float(np.median(matrix.min(axis=1))), float(data.distances.max())
