"""Predictions from smoothed states, when the errors are independent over time.

At a target with terms x, loadings k and covariances c with that time's errors, let d = k - KᵀΣ⁻¹c.
The mean is xᵀβ + kᵀY + cᵀΣ⁻¹e, and the variance Σ(0) - cᵀΣ⁻¹c + dᵀ Var(Y) d plus that from β.
"""

import numpy as np

from engine.models.state_space.system import KalmanPosterior
from engine.models.state_space.transitions import multi_step
from engine.numerics.arrays import Floats, Integers


def moments(
    posterior: KalmanPosterior,
    steps: Integers,
    site: Integers,
    x: Floats,
    k: Floats,
    distance: Floats,
) -> tuple[Floats, Floats]:
    """The predictive means and variances at targets with the times `steps` and the terms `x`.

    `site` indexes the rows of the loadings `k` and of `distance`, which leads to the observed
    sites.
    """
    panel, dynamics = posterior.record, posterior.dynamics
    times, time = np.unique(steps, return_inverse=True)
    states, state_variance = _states_at(posterior, times)
    row = np.minimum(np.searchsorted(panel.steps, times), len(panel.steps) - 1)
    has_values = panel.steps[row] == times
    c, rows = dynamics.errors(distance), row[has_values]
    columns, d = k @ states, np.tile(k, (len(times), 1, 1))
    columns[has_values] += c @ posterior.weighed_errors[rows]
    d[has_values] -= c @ posterior.weighed_loadings[rows]
    weighted = c @ posterior.precision.full
    explained = np.outer(has_values, np.sum(weighted * c, axis=1))
    for gap_rows, missing, block in posterior.precision.gaps(rows):
        missing_weights = weighted.T[missing]
        at = np.searchsorted(times, panel.steps[gap_rows])
        explained[at] -= np.sum(missing_weights * (np.linalg.inv(block) @ missing_weights), axis=1)
    variance = dynamics.sill + dynamics.nugget - explained + np.sum(d @ state_variance * d, axis=2)
    return posterior.with_coefficients(x, columns[time, site], variance[time, site])


def left_out(posterior: KalmanPosterior, row: Integers, site: Integers) -> tuple[Floats, Floats]:
    """The mean and variance of some observed values, each given all the others.

        mean = z − (Πz)ᵢ / Πᵢᵢ,    variance = 1 / Πᵢᵢ

    Π is the precision matrix of all values once β is estimated.
    """
    precision, panel = posterior.precision, posterior.record
    precision_diagonal = np.tile(np.diag(precision.full), (len(panel.steps), 1))
    sites = np.unique(site)
    for rows, missing, block in precision.gaps():
        cross_precision = precision.full[missing[:, :, None], sites]
        precision_diagonal[rows[:, None], sites] -= np.sum(
            cross_precision * (np.linalg.inv(block) @ cross_precision), axis=1
        )
    h = posterior.weighed_loadings[row, site]
    w = posterior.weighed_errors[row, site]
    through_state = np.einsum("ni,nij,nj->n", h, posterior.variance[panel.steps[row] + 1], h)
    return posterior.left_out_moments(row, site, w, precision_diagonal[row, site] - through_state)


def _states_at(posterior: KalmanPosterior, times: Integers) -> tuple[Floats, Floats]:
    """The state's means and variances at any times.

    After the last time the state is forecast. Before the first, it has mean 0 and its average
    second moment as variance.
    """
    dynamics, last = posterior.dynamics, len(posterior.means) - 2
    index = np.clip(times, 0, last) + 1
    means, variances = posterior.means[index], posterior.variance[index]
    means[times < 0], variances[times < 0] = 0, posterior.state_moments()[0] / (last + 1)
    g, q = multi_step(dynamics.transition, dynamics.innovation, np.maximum(times - last, 0))
    return g @ means, g @ variances @ g.mT + q
