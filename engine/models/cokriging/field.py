"""The cokriging equations, for a survey and for a record."""

from dataclasses import dataclass

import numpy as np

from engine.data.secondary.variables import Series, SeriesTable
from engine.data.space.geometry import Sites
from engine.models.anomalies.time_interpolation import TimeInterpolation
from engine.models.cokriging.coregionalisation import Coregionalisation
from engine.models.cokriging.gaps import GapPosterior
from engine.numerics.arrays import Floats
from engine.numerics.incomplete import positive_inverse


def indicators(series: Series) -> Floats:
    """A column for each variable that has a series, which is 1 in that variable's rows."""
    return np.asarray(series.variable[:, None] == np.unique(series.variable), float)


class OrdinaryCokriging:
    """Weights that sum to 1 for the first variable, and to 0 for each other one.

        λ = C⁻¹ (c + X ν),   ν = (Xᵀ C⁻¹ X)⁻¹ (e₁ − Xᵀ C⁻¹ c)

    C is the covariance of the series, with any `noise`; c is theirs with the target; and X holds
    the `indicators`. The error variance is C(0) − λᵀ c + ν₁.
    """

    def __init__(
        self, model: Coregionalisation, series: Series, noise: Floats | float = 0.0
    ) -> None:
        self.model, self.series = model, series
        self._precision, design = positive_inverse(model.among(series) + noise), indicators(series)
        self._weighted_design = self._precision @ design
        self._of_means = positive_inverse(design.T @ self._weighted_design)

    @property
    def projection(self) -> Floats:
        """C⁻¹ − C⁻¹ X (Xᵀ C⁻¹ X)⁻¹ Xᵀ C⁻¹, the precision of what the means leave."""
        return self._precision - self._weighted_design @ self._of_means @ self._weighted_design.T

    def means(self, values: Floats) -> Floats:
        """The generalised least-squares estimate of each variable's mean."""
        return np.asarray(self._of_means @ (values @ self._weighted_design))

    def weights(self, distance: Floats) -> tuple[Floats, Floats]:
        """λ over (series, place) and each place's error variance, from distances of that shape."""
        covariances = self.model.with_first(self.series, distance)
        shortfall = -self._weighted_design.T @ covariances
        shortfall[0] += 1
        multipliers = self._of_means @ shortfall
        weights = self._precision @ covariances + self._weighted_design @ multipliers
        variance = self.model.variance - np.sum(weights * covariances, axis=0) + multipliers[0]
        return weights, variance


class SurveyField:
    """Ordinary cokriging of a table with one row."""

    def __init__(self, model: Coregionalisation, table: SeriesTable) -> None:
        self.table, self.kriging = table, OrdinaryCokriging(model, table.series)
        self.means, self.structures = self.kriging.means(table.values[0]), tuple(model.structures)

    def predict(self, steps: Floats, places: Sites) -> tuple[Floats, Floats]:
        """The mean and the variance of a measurement, over (step, place)."""
        weights, variance = self.kriging.weights(self.table.series.sites.distances(places))
        mean, repeats = self.table.values[0] @ weights, (len(steps), 1)
        return np.tile(mean, repeats), np.tile(np.maximum(variance, 0), repeats)


@dataclass(frozen=True)
class Levels:
    """What a record says about each series' own level m, if yₜ = m + aₜ.

    `estimates` are the generalised least-squares ones, m̂, and `covariance` is their sampling
    covariance V. `anomalies` is the table less m̂, with conditional means in its gaps. If m were
    higher by δ, the conditional means of the values in the gaps of row t would rise by
    `responses[t]` δ.
    """

    model: Coregionalisation
    persistence: float
    table: SeriesTable
    gaps: GapPosterior
    estimates: Floats
    covariance: Floats
    anomalies: Floats
    responses: list[Floats]

    @classmethod
    def of(cls, model: Coregionalisation, persistence: float, table: SeriesTable) -> "Levels":
        """The levels, given the anomalies' covariance in space and correlation over one step."""
        precision = positive_inverse(model.among(table.series))
        gaps = GapPosterior(precision, table.observed, table.steps, persistence)
        sums = gaps.row_sums
        responses = gaps.solve([s * precision[g] for s, g in zip(sums, gaps.gaps, strict=True)])
        lost = np.zeros(precision.shape)
        for weight, rows, response in zip(sums, gaps.gaps, responses, strict=True):
            lost[rows] += weight * response
        covariance = positive_inverse(sums.sum() * precision - precision @ lost)
        centre = np.nanmean(table.values, axis=0)
        completed = gaps.completed(table.values - centre)
        shift = covariance @ (precision @ (sums @ completed))
        completed[~table.observed] += np.concatenate([response @ shift for response in responses])
        return cls(
            model,
            persistence,
            table,
            gaps,
            centre + shift,
            covariance,
            completed - shift,
            responses,
        )


class RecordField:
    """Ordinary cokriging from all values of a record, under the covariance

        C(h, u) = Cₘ(h) + φ^|u| · Cₐ(h)

    Cₘ is the `lasting` model of the levels, and Cₐ that of the anomalies. As the second term is
    separable, a complete row would tell all that is known about its own time, with the simple
    cokriging weights w. The gaps are therefore filled first, and the variance allows for the
    errors of the filled values and of the levels.
    """

    def __init__(self, lasting: Coregionalisation, levels: Levels) -> None:
        self.levels, self.table, sampling = levels, levels.table, levels.covariance
        self.kriging = OrdinaryCokriging(lasting, self.table.series, sampling)
        self.means = self.kriging.means(levels.estimates)
        self.structures = (*lasting.structures, *levels.model.structures)
        gain = sampling @ self.kriging.projection
        self._level_errors = sampling - gain @ sampling
        excess = gain @ levels.estimates
        self._anomalies = levels.anomalies + excess
        self._anomalies[~self.table.observed] -= np.concatenate(
            [response @ excess for response in levels.responses]
        )
        self._gap_errors: dict[tuple[int, int], Floats] = {}

    def predict(self, steps: Floats, places: Sites) -> tuple[Floats, Floats]:
        """The mean and the variance of a measurement, over (step, place)."""
        levels, series = self.levels, self.table.series
        distance = series.sites.distances(places)
        level_weights, level_variance = self.kriging.weights(distance)
        covariances = levels.model.with_first(series, distance)
        w = levels.gaps.precision @ covariances
        in_time = TimeInterpolation.between(self.table.steps, steps, levels.persistence)
        mean = levels.estimates @ level_weights + in_time.mean(self._anomalies[in_time.rows] @ w)

        # As if the rows were complete.
        shared, own = levels.covariance @ level_weights, self._level_errors @ w
        share = in_time.weights.sum(axis=1, keepdims=True)
        explained = np.sum(in_time.weights * in_time.correlations, axis=1, keepdims=True)
        variance = levels.model.variance - explained * np.sum(w * covariances, axis=0)
        variance += level_variance - 2 * share * np.sum(w * shared, axis=0)
        variance += share**2 * np.sum(w * own, axis=0)

        # What their gaps add.
        difference = shared - own
        for index, (rows, weights) in enumerate(
            zip(in_time.rows[in_time.position].tolist(), in_time.weights, strict=True)
        ):
            used = [(row, weight) for row, weight in zip(rows, weights, strict=True) if weight]
            towards = difference if share[index] == 1 else shared - share[index] * own
            of_gaps = {row: weight * w[levels.gaps.gaps[row]] for row, weight in used}
            for row, part in of_gaps.items():
                total = 2 * (levels.responses[row] @ towards) + self._errors(row, row) @ part
                if row + 1 in of_gaps:
                    total += 2 * (self._errors(row, row + 1) @ of_gaps[row + 1])
                variance[index] += np.einsum("gp,gp->p", part, total)
        return mean, np.maximum(variance, 0)

    def _errors(self, row: int, other: int) -> Floats:
        """The covariance of the errors in the gaps of a row with its own, or the next row's."""
        if (row, other) not in self._gap_errors:
            gaps, responses = self.levels.gaps, self.levels.responses
            given_levels = gaps.covariances[other]
            if other != row:
                given_levels = gaps.gains[row] @ given_levels
            from_levels = responses[row] @ self._level_errors @ responses[other].T
            self._gap_errors[row, other] = given_levels + from_levels
        return self._gap_errors[row, other]
