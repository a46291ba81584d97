"""Judging a covariance by its kriging errors at held-out values, cheaply.

The values are gathered in small blocks of neighbouring sites and times, spread over the data. In
a block, the errors of ordinary kriging at any held-out group G follow from one inverse:

    e = (P_GG)⁻¹ (P z)_G        Var e = (P_GG)⁻¹        P = Σ⁻¹ − Σ⁻¹ 1 1ᵀ Σ⁻¹ / (1ᵀ Σ⁻¹ 1)

Each kind of group tests another part of the covariance: single values its nugget, runs of time its
decay over longer lags, whole sites its lasting differences, and the last times what sites share.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotri
from scipy.special import betainc, gammainc, ndtr

from engine.covariance.families.classical import Covariance
from engine.covariance.likelihood.separations import Separations
from engine.covariance.likelihood.tapering import Taper
from engine.data.points import Points
from engine.data.units import Z_95
from engine.numerics.arrays import Flags, Floats, Integers

HeldOutKind = Literal["values", "gaps", "sites", "forecasts"]
Fault = Literal["narrow", "wide", "inaccurate"]

# The size of a block: sites by times, or sites at one time for a purely spatial covariance.
_SITES, _TIMES, _SIMULTANEOUS_SITES = 10, 8, 30
_RUN = 2
# Every other block takes each k-th value of its sites. Records are this many times k long.
_STRIDES_PER_RECORD, _MAX_STRIDE = 60, 8
_SAME_TIME = 1e-6  # steps
_MIN_ERRORS = 20
_MAX_COVERAGE = 0.99


@dataclass(frozen=True)
class Tolerance:
    """How far held-out errors may stray before they count as a fault.

    Attributes
    ----------
    coverage : float
        The least share of them that the 95% intervals must hold.
    spread : float
        Their least root mean square, in units of their standard errors. It counts only if the
        intervals hold over 99%, since a sample of heavy-tailed errors often has a small one.
    loss : float
        Their greatest root mean square, as a multiple of that of a naive predictor.
    significance : float
        The greatest probability that a calibrated model strays as far by chance.
    """

    coverage: float
    spread: float
    loss: float
    significance: float


@dataclass(frozen=True)
class HeldOutErrors:
    """The kriging errors at one kind of held-out values.

    `sd` holds their stated standard errors, and `naive` the errors of a naive predictor.
    `clusters` has a row for each way of labelling errors that may depend on each other.
    """

    errors: Floats
    sd: Floats
    naive: Floats
    clusters: Integers

    @property
    def is_covered(self) -> Flags:
        """Which values lie within their 95% intervals."""
        return np.abs(self.errors) <= Z_95 * self.sd

    @property
    def spread(self) -> float:
        """The root mean square of the standardised errors, capped against a few wild values.

        The cap is twice the spread that their 95th percentile implies.
        """
        sizes = np.abs(self.errors / self.sd)
        return float(min(np.sqrt(np.mean(sizes**2)), 2 * np.quantile(sizes, 0.95) / Z_95))

    @property
    def loss(self) -> float:
        """The RMSE, as a multiple of the naive predictor's."""
        return float(np.linalg.norm(self.errors) / (np.linalg.norm(self.naive) or np.inf))

    @property
    def interval_score(self) -> float:
        """The mean width of the 95% intervals, plus 40 times the distance of a value outside."""
        half = Z_95 * self.sd
        return float(np.mean(2 * half + 40 * np.maximum(np.abs(self.errors) - half, 0)))

    def fault(self, tolerance: Tolerance) -> Fault | None:
        """The worst way in which the errors exceed a tolerance by more than chance would."""
        if (coverage := self.is_covered.mean()) < tolerance.coverage:
            count = self._effective_count(self.is_covered.astype(float))
            misses = count * (1 - coverage)
            if betainc(misses, count - misses + 1, 0.05) <= tolerance.significance:
                return "narrow"
        if self.loss > tolerance.loss:
            excess = self.errors**2 - self.naive**2
            t = excess.mean() / (excess.std() or np.inf) * np.sqrt(self._effective_count(excess))
            if ndtr(-t) <= tolerance.significance:
                return "inaccurate"
        if coverage > _MAX_COVERAGE and self.spread < tolerance.spread:
            count = self._effective_count((self.errors / self.sd) ** 2)
            if gammainc(count / 2, count * self.spread**2 / 2) <= tolerance.significance:
                return "wide"
        return None

    def _effective_count(self, terms: Floats) -> float:
        """The number of independent terms whose mean would be as precise as that of these."""
        centred = terms - terms.mean()
        clustered = max(np.sum(np.bincount(labels, centred) ** 2) for labels in self.clusters)
        return float(len(terms) * min(1.0, centred @ centred / clustered if clustered else 1.0))


class HeldOutBlocks:
    """About `count` blocks of values, on which any covariance of one family can be tried.

    `points` lie on `LocalAxes`, ordered by site and time, and `values` are their residuals. If
    `is_spatial`, a block holds values of one time. `directed` keeps the direction of each pair, as
    drift needs. `index` holds the values over (block, site, time), with −1 in an empty slot.
    """

    def __init__(
        self,
        points: Points,
        values: Floats,
        error_variances: Floats | None,
        count: int,
        is_spatial: bool,
        directed: bool,
    ) -> None:
        self.points = points
        self.index, self.is_strided = _choose_blocks(points, count, is_spatial)
        self.is_present = self.index >= 0
        self.values = np.where(self.is_present, values[self.index], np.nan)
        flat = self.index.reshape(len(self.index), -1)
        self.error_variances = 0.0 if error_variances is None else error_variances[flat]
        self._lower = np.tril_indices(flat.shape[1], -1)
        first, second = flat[:, self._lower[0]], flat[:, self._lower[1]]
        is_pair = (first >= 0) & (second >= 0)
        self._separation = np.full(first.shape, -1, np.int32)
        self.separations, self._separation[is_pair] = Separations.among(
            points, first[is_pair], second[is_pair], directed
        )

    def errors(
        self, covariance: Covariance, taper: Taper | None = None
    ) -> dict[HeldOutKind, HeldOutErrors]:
        """The errors of each kind that the data have enough of.

        Raises `LinAlgError` if the covariance is singular in a block.
        """
        precision = self._precision(covariance, taper)
        blocks, sites, times = shape = self.index.shape
        weighted = precision @ np.nan_to_num(self.values).reshape(blocks, -1, 1)
        slots = np.arange(sites * times).reshape(sites, times)
        all_blocks = np.ones(blocks, bool)
        kinds: dict[HeldOutKind, tuple[Integers, Flags]] = {"sites": (slots, all_blocks)}
        if times > 1:
            kinds = {
                "values": (slots.reshape(-1, 1), ~self.is_strided),
                "gaps": (slots.reshape(-1, _RUN), all_blocks),
                **kinds,
                "forecasts": (slots[:, -_RUN:].reshape(1, -1), all_blocks),
            }
        found = {}
        for kind, (groups, is_used) in kinds.items():
            errors, variance = np.full((2, blocks, sites * times), np.nan)
            inverse = np.linalg.inv(precision[:, groups[:, :, None], groups[:, None, :]])
            errors[:, groups] = (inverse @ weighted[:, groups])[..., 0]
            variance[:, groups] = np.diagonal(inverse, axis1=2, axis2=3)
            naive = self._naive_errors(kind)
            is_scored = np.isfinite(naive) & is_used[:, None, None] & (variance.reshape(shape) > 0)
            # A value that lies in several blocks counts once.
            cells = np.flatnonzero(is_scored)
            cells = cells[np.unique(self.index.flat[cells], return_index=True)[1]]
            if len(cells) >= _MIN_ERRORS:
                index = self.index.flat[cells]
                clusters = np.array(
                    [self.points.site[index], self.points.row[index], cells // (sites * times)]
                )
                if not np.ptp(clusters[1]):  # a survey
                    clusters = clusters[:1]
                found[kind] = HeldOutErrors(
                    errors.flat[cells], np.sqrt(variance.flat[cells]), naive.flat[cells], clusters
                )
        return found

    def _precision(self, covariance: Covariance, taper: Taper | None) -> Floats:
        """P for each block. An empty slot is independent of all others."""
        separations = self.separations
        table = separations.covariances(covariance)
        if taper:
            table = table * taper(separations.distance, separations.lag)
        present = self.is_present.reshape(len(self.index), -1)
        diagonal = np.arange(present.shape[1])
        matrices = np.zeros((*present.shape, len(diagonal)))
        matrices[:, *self._lower] = np.append(table, 0)[self._separation]
        matrices[:, diagonal, diagonal] = table[0] + self.error_variances
        for matrix in matrices:
            factor, failed_at = dpotrf(matrix, lower=True)
            if failed_at:
                raise np.linalg.LinAlgError
            lower = dpotri(factor, lower=True, overwrite_c=True)[0]
            matrix[:] = lower + lower.T
        matrices[:, diagonal, diagonal] /= 2
        sums = matrices.sum(axis=2) * present
        # The mean has a vague prior, so that a group which fills its block is still solvable.
        total = sums.sum(axis=1) + 1e-6 / table[0]
        matrices -= sums[:, :, None] * (sums / total[:, None])[:, None, :]
        return matrices

    def _naive_errors(self, kind: HeldOutKind) -> Floats:
        """The errors of a predictor without parameters; NaN where it has nothing to go by.

        For a site it is the mean of the other sites in the same slot of time. Otherwise it is the
        mean of the site's own values just before and just after those that are held out.
        """
        values = self.values
        if kind == "sites":
            others = self.is_present.sum(axis=1, keepdims=True) - 1
            total = np.nansum(values, axis=1, keepdims=True) - values
            return np.asarray(values - total / np.where(others > 0, others, np.nan))
        length = 1 if kind == "values" else _RUN
        start = np.arange(values.shape[2]) // length * length
        padded = np.pad(values, [(0, 0), (0, 0), (1, 1)], constant_values=np.nan)
        before, after = padded[:, :, start], padded[:, :, start + length + 1]
        return np.asarray(values - (np.fmin(before, after) + np.fmax(before, after)) / 2)


def _choose_blocks(points: Points, count: int, is_spatial: bool) -> tuple[Integers, Flags]:
    """The values over (block, site, time), and which blocks skip times.

    Each block lies around an anchor. These are values spread evenly over time, at random sites.
    """
    by_time = np.argsort(points.step + _SAME_TIME * np.random.default_rng(0).random(len(points)))
    anchors = by_time[np.unique(((np.arange(count) + 0.5) / count * len(points)).astype(int))]
    first = np.flatnonzero(np.diff(points.site, prepend=-1))
    used, lengths = points.site[first], np.diff(first, append=len(points))
    last = first + lengths - 1
    times, stride = 1 if is_spatial else _TIMES, np.ones((len(anchors), 1), int)
    if not is_spatial:
        stride[1::2] = np.clip(np.median(lengths) // _STRIDES_PER_RECORD, 2, _MAX_STRIDE)

    # Over (block, site): the site's value at the anchor's time, or else its next or its last one.
    span = np.ptp(points.step) + 1
    wanted = used * span + points.step[anchors, None]
    current = np.minimum(np.searchsorted(points.site * span + points.step, wanted), last)
    lag = np.abs(points.step[current] - points.step[anchors, None])
    interval = (points.step[last] - points.step[first]) / np.maximum(lengths - 1, 1)
    is_measuring = lag <= (0 if is_spatial else times * interval)
    distance = points.sites.take(points.site[anchors]).distances(points.sites.take(used))
    order = np.argsort(np.where(is_measuring, distance, np.inf), axis=1, kind="stable")
    sites = order[:, : _SIMULTANEOUS_SITES if is_spatial else _SITES]
    current, is_measuring = (np.take_along_axis(a, sites, 1) for a in (current, is_measuring))

    # A site's run ends at that value, or later if its record has no room before it.
    end = np.maximum(current, np.minimum(first[sites] + (times - 1) * stride, last[sites]))
    index = end[..., None] - stride[..., None] * np.arange(times)[::-1]
    is_present = (index >= first[sites, None]) & is_measuring[..., None]
    return np.where(is_present, index, -1), stride[:, 0] > 1
