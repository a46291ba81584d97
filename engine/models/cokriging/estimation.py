"""The structures that are estimated, their priors, and the parts of the data that are used."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.spatial.distance import pdist

from engine.covariance.families.shapes import Shape
from engine.data.secondary.variables import Series, SeriesTable
from engine.folds.sites import kmeans_regions
from engine.models.anomalies.time_interpolation import lag_one_correlation
from engine.models.cokriging.coregionalisation import Coregionalisation, CoStructure
from engine.models.cokriging.field import Levels
from engine.models.cokriging.likelihood import SeriesBlock, maximise
from engine.numerics.arrays import Floats, Integers
from engine.numerics.incomplete import IncompleteGaussian

MIN_TIMES = 3
# The most series in a block of the likelihood, of one draw and of many, and the most blocks.
_BLOCK_OF_ONE_DRAW, _BLOCK_OF_ROWS, _MAX_BLOCKS = 320, 160, 6
# The rows that are used: the most, the fewest, and the most operations for their gaps.
_MAX_ROWS, _MIN_ROWS, _MAX_GAP_WORK = 400, 40, 3e6
# How many draws the prior is worth. The levels have one number for each site, and so need more.
_STRENGTH, _STRENGTH_FOR_LEVELS = 1.0, 2.0
_MAX_PRIOR_CORRELATION = 0.95


@dataclass(frozen=True)
class LmcEstimator:
    """Fits a nugget, a local structure of some `shape` and, if `is_regional`, a smooth one."""

    shape: Shape
    is_regional: bool

    def of_survey(self, table: SeriesTable) -> tuple[Coregionalisation, bool]:
        """The model of a survey, and whether its search converged."""
        values = table.values[0]
        variances = _variances(table, values)
        prior = self._prior(table.series, _covariance(variances, _correlations(table)))
        blocks = [
            SeriesBlock.of_one_draw(table.series.take(part), values[part], 0.0)
            for part in _parts(table.series, _BLOCK_OF_ONE_DRAW)
        ]
        return maximise(prior, blocks, _STRENGTH)

    def of_anomalies(self, table: SeriesTable) -> tuple[Coregionalisation, bool]:
        """The model of each time's departures from the levels, with the times as independent."""
        counts = table.observed.sum(axis=0)
        centred = table.values - np.nanmean(table.values, axis=0)
        variances = _variances(table, centred)
        usual = _covariance(variances, _correlations(table.with_values(centred)))
        prior = [
            *self._prior(table.series, usual / 2),
            CoStructure(shape="constant", sills=(usual / 2).tolist()),
        ]
        long_enough, blocks = np.flatnonzero(counts >= MIN_TIMES), []
        parts = _parts(table.series.take(long_enough), _BLOCK_OF_ROWS)
        for part in (long_enough[part] for part in parts):
            series, rows = table.series.take(part), centred[:, part]
            rows = rows[np.isfinite(rows).any(axis=1)]
            # Plain means would differ between series that cover different periods.
            rows -= IncompleteGaussian(
                Coregionalisation(prior).among(series), np.isfinite(rows)
            ).mean_of(rows)
            rows *= np.sqrt(counts[part] / (counts[part] - 1))
            blocks.append(SeriesBlock.of_rows(series, _some_rows(rows, series, len(parts))))
        return maximise(prior, blocks, _STRENGTH)

    def of_levels(self, levels: Levels) -> tuple[Coregionalisation, bool]:
        """The model of the levels. Its prior has the correlations of the local anomalies."""
        table = levels.table
        local = np.sum([p.matrix for p in levels.model.structures if p.shape != "constant"], axis=0)
        spread = np.sqrt(np.diag(local))
        variances = np.maximum(_variances(table, levels.estimates, 0.0), 0.05 * spread**2)
        usual = _covariance(variances, local / np.outer(spread, spread))
        prior = [part.replace(lasting=True) for part in self._prior(table.series, usual)]
        blocks = [
            SeriesBlock.of_one_draw(
                table.series.take(part),
                levels.estimates[part],
                levels.covariance[np.ix_(part, part)],
            )
            for part in _parts(table.series, _BLOCK_OF_ONE_DRAW)
        ]
        return maximise(prior, blocks, _STRENGTH_FOR_LEVELS)

    def _prior(self, series: Series, covariance: Floats) -> list[CoStructure]:
        """Structures that share a covariance, with ranges that suit the network."""
        distances = pdist(series.sites.positions[:: len(series) // 500 + 1])
        span = float(np.median(distances[distances > 0])) if distances.any() else 1.0
        reach = span if self.shape in ("spherical", "cubic") else span / 3
        local = covariance * (0.55 if self.is_regional else 0.85)
        regional = CoStructure(
            shape="cauchy", smoothness=1, range=span, sills=(0.3 * covariance).tolist()
        )
        return [
            CoStructure(shape="nugget", sills=(0.15 * covariance).tolist()),
            CoStructure(shape=self.shape, range=reach, sills=local.tolist()),
            *([regional] if self.is_regional else []),
        ]


def estimate_persistence(model: Coregionalisation, table: SeriesTable) -> float:
    """The correlation over one step, of what the rest of its row does not tell about a value."""
    gaussian = IncompleteGaussian(model.among(table.series), table.observed)
    centred = table.values - np.nanmean(table.values, axis=0)
    solved = gaussian.solve(centred - gaussian.mean_of(centred))
    standardised = solved / np.sqrt(np.diag(gaussian.precision))
    return lag_one_correlation(np.where(table.observed, standardised, np.nan), table.steps)


def _variances(table: SeriesTable, values: Floats, if_constant: float | None = None) -> Floats:
    """Each variable's variance in `values`, whose last axis is the table's series.

    Where that is 0, it is `if_constant`, or else the variance in the table itself.
    """
    variances = []
    for columns in map(table.columns, range(len(table.names))):
        if not len(columns):
            variances.append(1.0)
            continue
        fallback = np.nanvar(table.values[:, columns]) if if_constant is None else if_constant
        variances.append(float(np.nanvar(values[..., columns]) or fallback))
    return np.array(variances)


def _correlations(table: SeriesTable) -> Floats:
    matrix = np.eye(len(table.names))
    for i, j in combinations(range(len(matrix)), 2):
        matrix[i, j] = matrix[j, i] = table.nearest_correlation(i, j)
    return matrix


def _covariance(variances: Floats, correlations: Floats) -> Floats:
    """A covariance matrix, with the correlations shrunk until it is well clear of singular."""
    least = min(np.linalg.eigvalsh(correlations)[0], 0)
    share = _MAX_PRIOR_CORRELATION / (1 - least)
    shrunk = share * correlations + (1 - share) * np.eye(len(variances))
    return np.asarray(shrunk * np.sqrt(np.outer(variances, variances)))


def _parts(series: Series, size: int) -> list[Integers]:
    """Regions of up to `size` series: all of them, or those with the most of the first variable."""
    pending: list[Integers] = [np.arange(len(series))]
    parts, random = list[Integers](), np.random.default_rng(0)
    while pending:
        if len(part := pending.pop()) <= size:
            parts.append(part)
            continue
        is_first = kmeans_regions(series.sites.positions[part], 2, random) == 0
        if is_first.all():  # they lie at one place
            is_first = np.arange(len(part)) % 2 == 0
        pending += [part[is_first], part[~is_first]]
    parts.sort(key=lambda part: -np.sum(series.variable[part] == 0))
    return parts[:_MAX_BLOCKS]


def _some_rows(rows: Floats, series: Series, block_count: int) -> Floats:
    """A seeded sample of a long or gappy record. Rows that have the first variable come first."""
    observed = np.isfinite(rows)
    lacks_first = ~observed[:, series.variable == 0].any(axis=1)
    order = np.lexsort((np.random.default_rng(0).random(len(rows)), lacks_first))
    counts = observed[order].sum(axis=1)
    work = np.cumsum(np.minimum(counts, len(series) - counts) ** 3.0) * block_count
    return rows[np.sort(order[: np.clip(np.sum(work <= _MAX_GAP_WORK), _MIN_ROWS, _MAX_ROWS)])]
