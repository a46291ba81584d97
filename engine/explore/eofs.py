"""Empirical orthogonal functions: the few maps whose ups and downs explain most of the data.

Gaps are filled from the leading patterns and the patterns found again, until both settle. As in
regularised iterative PCA, each pattern is shrunk by the noise level while filling, so that short
records are not fitted exactly.
"""

import numpy as np
import xarray as xr

from engine.data.dataset import values_of
from engine.errors import InputError
from engine.numerics.arrays import Flags, Floats, mean_along

_MAX_ROUNDS, _TOLERANCE = 300, 1e-4


def eofs(data: xr.Dataset, count: int = 4) -> xr.Dataset:
    """``pattern`` on (mode, site), ``amplitude`` on (mode, time) and each mode's ``share``.

    Site means are removed first. Amplitudes have unit variance, so patterns are in the data's
    units, with their sum positive. A share is of the variance of the observed values. All sites
    weigh the same. ``attrs["converged"]`` says whether the filling of gaps settled.
    """
    if count < 1:
        raise InputError("The number of EOFs must be at least 1.")
    values = values_of(data)
    gaps = np.isnan(values)
    centred = np.nan_to_num(values - mean_along(values, 0))
    if not centred.any():
        raise InputError("No site's values change over time, so there are no EOFs.")
    count = max(1, min(count, len(values) - 1, values.shape[1] - int(gaps.any())))
    filled, converged = _filled(centred, gaps, count) if gaps.any() else (centred, True)
    left, singular, right = _leading(filled, count)
    sign = np.where(right.sum(axis=1) < 0, -1, 1)[:, None]
    amplitude = sign * left.T * np.sqrt(len(values))
    pattern = sign * right * singular[:, None] / np.sqrt(len(values))
    rest, squares = centred.copy(), [np.sum(centred**2)]
    for mode in range(count):
        rest -= np.outer(amplitude[mode], pattern[mode]) * ~gaps
        squares.append(np.sum(rest**2))
    return xr.Dataset(
        {
            "pattern": (("mode", "site"), pattern),
            "amplitude": (("mode", "time"), amplitude),
            "share": ("mode", -np.diff(squares) / squares[0]),
        },
        coords={"mode": np.arange(1, count + 1), "site": data["site"], "time": data["time"]},
        attrs={"converged": converged},
    )


def _leading(matrix: Floats, count: int) -> tuple[Floats, Floats, Floats]:
    """The first terms of the singular value decomposition."""
    if min(matrix.shape) <= max(200, 2 * count):
        left, singular, right = np.linalg.svd(matrix, full_matrices=False)
    else:
        from scipy.sparse.linalg import svds

        left, singular, right = svds(matrix, count, rng=np.random.default_rng(0))
    order = np.argsort(-singular)[:count]
    return left[:, order], singular[order], right[order]


def _filled(centred: Floats, gaps: Flags, count: int) -> tuple[Floats, bool]:
    filled, cells = centred.copy(), np.flatnonzero(gaps)
    right, total = _leading(filled, count)[2], np.linalg.norm(centred)
    for _ in range(_MAX_ROUNDS):
        # One step of subspace iteration keeps up with the slowly changing matrix.
        basis = np.linalg.qr(filled @ right.T)[0]
        turn, singular, right = np.linalg.svd(basis.T @ filled, full_matrices=False)
        unexplained = max(np.vdot(filled, filled) - np.sum(singular**2), 0)
        noise = unexplained / max(min(filled.shape) - count, 1) / (1 - gaps.mean())
        shrunk = np.maximum(singular - noise / np.maximum(singular, 1e-12 * total), 0)
        guess = ((basis @ turn * shrunk) @ right).ravel()[cells]
        change = np.linalg.norm(guess - filled.flat[cells])
        filled.flat[cells] = guess
        if change < _TOLERANCE * total:
            return filled, True
    return filled, False
