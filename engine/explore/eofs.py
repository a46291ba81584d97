"""Empirical orthogonal functions (EOFs) of data with gaps."""

import numpy as np
import xarray as xr

from engine.data.dataset import values_of
from engine.errors import InputError
from engine.numerics.arrays import Flags, Floats, mean_along

_MAX_ITERATIONS = 300
_TOLERANCE = 1e-4


def eofs(data: xr.Dataset, count: int = 4) -> xr.Dataset:
    """Find the empirical orthogonal functions (EOFs): the spatial patterns of greatest variance.

    Each site's mean is removed first, and all sites have the same weight.

    Parameters
    ----------
    data : xarray.Dataset
        A data set from `load` or `make_dataset`. It may have gaps.
    count : int, default 4
        The number of EOFs. It is reduced if there are too few sites or times.

    Returns
    -------
    xarray.Dataset
        - `pattern` on (mode, site): the EOFs in the data's unit, signed so that each has a positive
          sum.
        - `amplitude` on (mode, time): the principal components, with unit variance.
        - `share` on mode: the share of the observed values' variance that each explains.

        Modes are numbered from 1. `attrs["converged"]` says whether the filling of gaps converged.

    Raises
    ------
    InputError
        If `count` is below 1, or no site's values change over time.

    Notes
    -----
    The modes are the leading terms of a singular value decomposition:

        value(t, s) − mean(s) ≈ Σₖ amplitude(k, t) · pattern(k, s)

    Gaps are filled from the leading modes and the modes found again, until both converge. As in
    regularised iterative PCA, each mode is shrunk by the noise level while filling, so that short
    records are not fitted exactly.

    Examples
    --------
    >>> import engine
    >>> result = engine.eofs(engine.load("midwest-ozone"), count=3)
    >>> result["share"].values.round(2)
    array([0.53, 0.14, 0.07])
    """
    if count < 1:
        raise InputError("The number of EOFs must be at least 1.")
    values = values_of(data)
    gaps = np.isnan(values)
    centred = np.nan_to_num(values - mean_along(values, 0))
    if not centred.any():
        raise InputError("No site's values change over time, so there are no EOFs.")
    count = max(1, min(count, len(values) - 1, values.shape[1] - int(gaps.any())))
    filled, converged = _impute(centred, gaps, count) if gaps.any() else (centred, True)
    left, singular, right = _truncated_svd(filled, count)
    sign = np.where(right.sum(axis=1) < 0, -1, 1)[:, None]
    amplitude = sign * left.T * np.sqrt(len(values))
    pattern = sign * right * singular[:, None] / np.sqrt(len(values))
    residual, sums_of_squares = centred.copy(), [np.sum(centred**2)]
    for mode in range(count):
        residual -= np.outer(amplitude[mode], pattern[mode]) * ~gaps
        sums_of_squares.append(np.sum(residual**2))
    return xr.Dataset(
        {
            "pattern": (("mode", "site"), pattern),
            "amplitude": (("mode", "time"), amplitude),
            "share": ("mode", -np.diff(sums_of_squares) / sums_of_squares[0]),
        },
        coords={"mode": np.arange(1, count + 1), "site": data["site"], "time": data["time"]},
        attrs={"converged": converged},
    )


def _truncated_svd(matrix: Floats, count: int) -> tuple[Floats, Floats, Floats]:
    """The first `count` terms of the singular value decomposition, as U, s and Vᵀ."""
    if min(matrix.shape) <= max(200, 2 * count):
        left, singular, right = np.linalg.svd(matrix, full_matrices=False)
    else:
        from scipy.sparse.linalg import svds

        left, singular, right = svds(matrix, count, rng=np.random.default_rng(0))
    order = np.argsort(-singular)[:count]
    return left[:, order], singular[order], right[order]


def _impute(centred: Floats, gaps: Flags, count: int) -> tuple[Floats, bool]:
    """The matrix with its gaps filled by regularised iterative PCA, and whether that converged."""
    filled, cells = centred.copy(), np.flatnonzero(gaps)
    right, norm = _truncated_svd(filled, count)[2], np.linalg.norm(centred)
    for _ in range(_MAX_ITERATIONS):
        # One step of subspace iteration keeps up with the slowly changing matrix.
        basis = np.linalg.qr(filled @ right.T)[0]
        rotation, singular, right = np.linalg.svd(basis.T @ filled, full_matrices=False)
        unexplained = max(np.vdot(filled, filled) - np.sum(singular**2), 0)
        noise = unexplained / max(min(filled.shape) - count, 1) / (1 - gaps.mean())
        shrunk = np.maximum(singular - noise / np.maximum(singular, 1e-12 * norm), 0)
        imputed = ((basis @ rotation * shrunk) @ right).ravel()[cells]
        change = np.linalg.norm(imputed - filled.flat[cells])
        filled.flat[cells] = imputed
        if change < _TOLERANCE * norm:
            return filled, True
    return filled, False
