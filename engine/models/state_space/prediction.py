"""Predictions from smoothed states.

At a target with terms x, loadings k and covariances c with that time's errors, let d = k - KᵀΣ⁻¹c.
The mean is xᵀβ + kᵀY + cᵀΣ⁻¹e, and the variance Σ(0) - cᵀΣ⁻¹c + dᵀ Var(Y) d plus that from β.
"""

import numpy as np

from engine.models.state_space.system import Posterior
from engine.numerics.arrays import Floats, Integers


def moments(
    posterior: Posterior, steps: Integers, site: Integers, x: Floats, k: Floats, distance: Floats
) -> tuple[Floats, Floats]:
    """For targets at `steps`, whose `site` indexes the rows of `k` and `distance`."""
    record, dynamics = posterior.record, posterior.dynamics
    times, time = np.unique(steps, return_inverse=True)
    states, unsure = _states_at(posterior, times)
    row = np.minimum(np.searchsorted(record.steps, times), len(record.steps) - 1)
    has_values = record.steps[row] == times
    c, rows = dynamics.errors(distance), row[has_values]
    columns, d = k @ states, np.tile(k, (len(times), 1, 1))
    columns[has_values] += c @ posterior.weighed_errors[rows]
    d[has_values] -= c @ posterior.weighed_loadings[rows]
    weighed = c @ posterior.precision.full
    explained = np.outer(has_values, np.sum(weighed * c, axis=1))
    for some, missing, block in posterior.precision.gaps(rows):
        lost = weighed.T[missing]
        at = np.searchsorted(times, record.steps[some])
        explained[at] -= np.sum(lost * (np.linalg.inv(block) @ lost), axis=1)
    variance = dynamics.sill + dynamics.nugget - explained + np.sum(d @ unsure * d, axis=2)
    columns = columns[time, site]
    rest = np.pad(x, ((0, 0), (0, k.shape[1]))) - columns[:, 1:]
    from_beta = np.sum(rest @ posterior.covariance * rest, axis=1)
    return columns[:, 0] + rest @ posterior.linear, np.maximum(variance[time, site] + from_beta, 0)


def left_out(posterior: Posterior, row: Integers, site: Integers) -> tuple[Floats, Floats]:
    """Each of these values given all others: z - w / D with variance 1 / D, where w = Πz, D is the
    diagonal of Π, and Π is the precision of all values once β is estimated.
    """
    precision, record = posterior.precision, posterior.record
    own = np.tile(np.diag(precision.full), (len(record.steps), 1))
    sites = np.unique(site)
    for rows, missing, block in precision.gaps():
        across = precision.full[missing[:, :, None], sites]
        own[rows[:, None], sites] -= np.sum(across * (np.linalg.inv(block) @ across), axis=1)
    h, w = posterior.weighed_loadings[row, site], posterior.weighed_errors[row, site]
    through_state = np.einsum("ni,nij,nj->n", h, posterior.variance[record.steps[row] + 1], h)
    through_beta = np.sum(w[:, 1:] @ posterior.covariance * w[:, 1:], axis=1)
    diagonal = own[row, site] - through_state - through_beta
    return record.columns[row, site, 0] - w @ posterior.contrast / diagonal, 1 / diagonal


def _states_at(posterior: Posterior, times: Integers) -> tuple[Floats, Floats]:
    """Beyond the last time the state runs on. Before the first it is as unknown as on average."""
    dynamics, last = posterior.dynamics, len(posterior.means) - 2
    index = np.clip(times, 0, last) + 1
    means, variances = posterior.means[index], posterior.variance[index]
    means[times < 0], variances[times < 0] = 0, posterior.state_moments()[0] / (last + 1)
    mean, variance = posterior.means[-1], posterior.variance[-1]
    for at in np.flatnonzero(times > last):
        g, q = _over(dynamics.transition, dynamics.innovation, int(times[at] - last))
        mean, variance, last = g @ mean, g @ variance @ g.T + q, times[at]
        means[at], variances[at] = mean, variance
    return means, variances


def _over(g: Floats, q: Floats, steps: int) -> tuple[Floats, Floats]:
    """The transition and the added variance of several steps, by doubling."""
    if steps == 1:
        return g, q
    half, added = _over(g, q, steps // 2)
    whole, added = half @ half, half @ added @ half.T + added
    return (g @ whole, g @ added @ g.T + q) if steps % 2 else (whole, added)
