"""Local kriging with a purely spatial covariance, at many times for each place.

A place's neighbours are its nearest sites that have a value, so its systems differ only in the
sites that are missing. The inverse covariance P of the nearest n sites is therefore built once, a
site at a time. A missing site is then removed exactly, as a trend term that is 1 at that site and
0 elsewhere. That leaves a system as small as the number of missing sites.
"""

from itertools import pairwise

import numpy as np

from engine.covariance.families.classical import Spatial
from engine.data.points import Points
from engine.models.kriging.equations import ConditioningData
from engine.numerics.arrays import Flags, Floats, Integers
from engine.numerics.cholesky import dot
from engine.numerics.compiling import jit
from engine.parallel.cancellation import checkpoint

_MAX_SITES = 1_500
_MAX_TABLE_CELLS = 30_000_000
_PAIRS_AT_ONCE = 500_000
# An inverse is accurate enough while the other sites leave each site this share of its variance.
_MIN_UNEXPLAINED = 1e-5
_ROUND_OFF = 1e-10


class SameTimeKriging:
    """Kriging from the `count` most correlated sites that have a value at the target's time."""

    def __init__(self, conditioning: ConditioningData, count: int) -> None:
        observed, self._conditioning, self._count = conditioning.points, conditioning, count
        used, site = np.unique(observed.site, return_inverse=True)
        self._steps, time = np.unique(observed.step, return_inverse=True)
        self._sites = observed.sites.take(used)
        self._among = conditioning.covariance(self._sites.distances(self._sites), 0.0)
        self._is_present = np.zeros((len(self._steps), len(used)), bool)
        self._is_present[time, site] = True
        self._wanted = np.minimum(np.bincount(time), count)
        self._values = np.zeros(self._is_present.shape)
        self._values[time, site] = conditioning.columns[:, 0]
        design = conditioning.columns[:, 1:]
        varies = np.diff(design, axis=0)[np.diff(site) == 0].any()
        self._design = np.zeros((len(self._steps) if varies else 1, design.shape[1], len(used)))
        self._design[time * varies, :, site] = design

    @staticmethod
    def suits(conditioning: ConditioningData) -> bool:
        """Whether the covariance is purely spatial, and the data fit in a table."""
        observed = conditioning.points
        cells = len(observed.sites) * (observed.row.max() + 1) * conditioning.columns.shape[1]
        return (
            isinstance(conditioning.covariance, Spatial)
            and conditioning.error_variances is None
            and not conditioning.drifts
            and len(observed.sites) <= _MAX_SITES
            and cells <= _MAX_TABLE_CELLS
        )

    def krige(self, targets: Points, terms: Floats) -> tuple[Floats, Floats]:
        """The means and variances.

        They are NaN where most of the nearby sites are missing or the system is nearly singular.
        Those targets need a system of their own.
        """
        covariance, noise = self._conditioning.covariance, self._conditioning.noise
        time = np.searchsorted(self._steps, targets.step).clip(max=len(self._steps) - 1)
        time[self._steps[time] != targets.step] = -1
        firsts = np.append(np.flatnonzero(np.diff(targets.site, prepend=-1)), len(targets))
        mean, variance = np.full((2, len(targets)), np.nan)
        places, sill = len(firsts) - 1, covariance.variance - noise
        for start, stop in pairwise(
            [*range(0, places, _PAIRS_AT_ONCE // len(self._sites)), places]
        ):
            checkpoint()
            distance = targets.sites.take(targets.site[firsts[start:stop]]).distances(self._sites)
            c = covariance(distance, 0.0)
            order = np.lexsort((distance, -c))[:, : 2 * self._count]
            _krige_places(
                self._among,
                self._is_present,
                self._wanted,
                self._values,
                self._design,
                np.ascontiguousarray(order),
                np.take_along_axis(c - noise * (distance == 0), order, 1),
                firsts[start : stop + 1],
                time,
                np.ascontiguousarray(terms),
                mean,
                variance,
            )
        variance = sill - variance
        mean[variance < -_ROUND_OFF * sill] = np.nan
        variance[variance < _ROUND_OFF * sill] = 0
        return mean, np.where(np.isnan(mean), np.nan, variance)


@jit(fastmath={"reassoc", "contract"})
def _krige_places(
    among: Floats,
    is_present: Flags,
    wanted: Integers,
    values: Floats,
    design: Floats,
    orders: Integers,
    c: Floats,
    firsts: Integers,
    time: Integers,
    terms: Floats,
    mean: Floats,
    explained: Floats,
) -> None:
    """Fill in each target's mean, and the sill minus its variance.

    Place p has the targets from `firsts[p]` up to `firsts[p + 1]`. `orders[p]` ranks its sites, and
    `c[p]` holds their covariances with it. `wanted` is the number of neighbours by time, and
    `design` is over (time or 1, term, site).
    """
    most, width = orders.shape[1], design.shape[1]
    whitener, inverse = np.empty((most, most)), np.empty((most, most))
    vectors, solved = np.empty((width + 1, most)), np.empty((width + 1, most))
    z, missing = np.empty(most), np.empty(most + 1, np.int64)
    inner = np.empty((width + 1, width + 1))
    products = np.empty((most + width + 2, most + width + 2))
    needed = np.empty(len(time), np.int64)
    for place in range(len(orders)):
        order, longest = orders[place], 0
        for target in range(firsts[place], firsts[place + 1]):
            now = time[target]
            needed[target] = _sites_needed(is_present[now], order, wanted[now]) if now >= 0 else 0
            longest = max(longest, needed[target])
        for n in range(1, longest + 1):
            if not _add_site(among, order, n - 1, whitener, inverse, z):
                break
            is_stale = True
            for target in range(firsts[place], firsts[place + 1]):
                if needed[target] != n:
                    continue
                now = time[target]
                for k in range(width + 1 if is_stale else 0):
                    for i in range(n):
                        is_term = k < width
                        vectors[k, i] = (
                            design[now % len(design), k, order[i]] if is_term else c[place, i]
                        )
                    for i in range(n):
                        solved[k, i] = dot(inverse[i], vectors[k], n)
                    for j in range(k + 1):
                        inner[k, j] = dot(solved[k], vectors[j], n)
                is_stale, m = len(design) > 1, 0
                for i in range(n):
                    z[i], missing[m] = values[now, order[i]], i
                    m += not is_present[now, order[i]]
                # The inner products under P of the missing sites' terms, F, c and z, in that order.
                last = m + width + 1
                for a in range(m):
                    for b in range(a + 1):
                        products[a, b] = inverse[missing[a], missing[b]]
                    for k in range(width + 1):
                        products[m + k, a] = solved[k, missing[a]]
                    products[last, a] = dot(inverse[missing[a]], z, n)
                for k in range(width + 1):
                    for j in range(k + 1):
                        products[m + k, m + j] = inner[k, j]
                    products[last, m + k] = dot(solved[k], z, n)
                for k in range(width):
                    products[last - 1, m + k] -= terms[target, k]
                if _eliminate(products, m, width, inner):
                    mean[target] = products[last, last - 1]
                    explained[target] = products[last - 1, last - 1]


@jit()
def _sites_needed(is_present: Flags, order: Integers, wanted: int) -> int:
    """How many of the ranked sites hold the `wanted` neighbours; 0 if they lie beyond."""
    found = 0
    for rank in range(len(order)):
        found += is_present[order[rank]]
        if found == wanted:
            return rank + 1
    return 0


@jit(fastmath={"reassoc", "contract"})
def _add_site(
    among: Floats, order: Integers, n: int, whitener: Floats, inverse: Floats, scratch: Floats
) -> bool:
    """Extend L⁻¹ and P = L⁻ᵀL⁻¹ from n sites to one more. Returns whether P is still accurate."""
    sill, row = among[order[n], order[n]], whitener[n]
    for i in range(n):
        scratch[i], row[i] = among[order[n], order[i]], 0.0
    unexplained, row[n] = sill, 1.0
    for i in range(n):
        loading = dot(whitener[i], scratch, i + 1)
        unexplained -= loading**2
        for j in range(i + 1):
            row[j] -= loading * whitener[i, j]
    if not unexplained > _MIN_UNEXPLAINED * sill:
        return False
    scale, largest = 1 / np.sqrt(unexplained), 0.0
    for i in range(n + 1):
        row[i] *= scale
        inverse[n, i] = inverse[i, n] = 0.0
    for i in range(n + 1):
        line, factor = inverse[i], row[i]
        for j in range(n + 1):
            line[j] += factor * row[j]
        largest = max(largest, line[i])
    return bool(largest * sill * _MIN_UNEXPLAINED < 1)


@jit(fastmath={"contract"})
def _eliminate(products: Floats, m: int, width: int, inner: Floats) -> bool:
    """Eliminate all but the last two rows of a lower triangle. Fails if a term is undetermined."""
    for k in range(m + width):
        if not products[k, k] > (1e-7 * inner[k - m, k - m] if k >= m else 0.0):
            return False
        reciprocal = 1 / products[k, k]
        for i in range(k + 1, m + width + 2):
            factor = products[i, k] * reciprocal
            for j in range(k + 1, min(i, m + width) + 1):
                products[i, j] -= factor * products[j, k]
    return True
