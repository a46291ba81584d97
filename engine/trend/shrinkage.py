"""Ridge and lasso, on columns of unit variance, with the penalty λ chosen by cross-validation.

Ridge minimises RSS / 2n + λ Σ β² / 2, and the lasso RSS / 2n + λ Σ |β|. The intercept is free.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from engine.numerics.arrays import Flags, Floats
from engine.trend.design import augmented_r_factor

_PENALTY_COUNT = 50
# The lasso's path reports each column that it skips as collinear, which needs no remedy.
warnings.filterwarnings("ignore", module=r"sklearn\.linear_model\._least_angle")


@dataclass(frozen=True)
class RegularisationPath:
    """The ridge or lasso coefficients along a sequence of penalties.

    Attributes
    ----------
    penalties : ndarray
        The penalties λ, in descending order.
    coefficients : ndarray
        The coefficients by (penalty, column), beginning with the intercept.
    mse : ndarray
        The mean squared error of each penalty on held-out values.
    chosen : int
        The index of the penalty in use.
    """

    penalties: Floats
    coefficients: Floats
    mse: Floats
    chosen: int


def shrink(
    matrix: Floats,
    values: Floats,
    kind: str,
    splits: Sequence[tuple[Flags, Flags]],
    penalty: float | None = None,
) -> RegularisationPath:
    """Compute the path of `kind` "ridge" or "lasso", and cross-validate it.

    `matrix` begins with a column of ones. Each split flags the training rows and the held-out ones.
    The chosen penalty is the given `penalty`, or else that with the lowest MSE.
    """
    centred = matrix[:, 1:] - matrix[:, 1:].mean(axis=0)
    # From this penalty on, the lasso sets every coefficient to 0.
    max_penalty = np.abs(values @ centred / centred.std(axis=0)).max(initial=0) / len(values)
    penalties = (
        (max_penalty or 1) * np.geomspace(1, 1e-5, _PENALTY_COUNT)
        if kind == "lasso"
        else np.geomspace(1e3, 1e-7, _PENALTY_COUNT)
    )
    if penalty is not None:
        penalties = np.unique([*penalties, penalty])[::-1]
    squared_errors, count = np.zeros(len(penalties)), 0
    for training, held_out in splits:
        coefficients = _coefficient_path(matrix[training], values[training], kind, penalties)
        r = augmented_r_factor(matrix[held_out], values[held_out])
        squared_errors += np.sum((r[:, :-1] @ coefficients.T - r[:, -1:]) ** 2, axis=0)
        count += int(held_out.sum())
    chosen = np.argmin(squared_errors if penalty is None else np.abs(penalties - penalty))
    return RegularisationPath(
        penalties,
        _coefficient_path(matrix, values, kind, penalties),
        squared_errors / count,
        int(chosen),
    )


def _coefficient_path(matrix: Floats, values: Floats, kind: str, penalties: Floats) -> Floats:
    """The coefficients at each penalty: by eigendecomposition for ridge, and LARS for the lasso."""
    from sklearn.linear_model import lars_path_gram

    centre = matrix[:, 1:].mean(axis=0)
    scale = matrix[:, 1:].std(axis=0)
    scale[scale < 1e-12] = np.inf
    x = (matrix[:, 1:] - centre) / scale
    y_scale = values.std() or 1.0
    gram = x.T @ x / len(x)
    xy = x.T @ (values - values.mean()) / len(x)
    if kind == "ridge" or not len(gram):
        eigenvalues, eigenvectors = np.linalg.eigh(gram)
        slopes = (
            eigenvectors.T @ xy / (np.maximum(eigenvalues, 0) + penalties[:, None])
        ) @ eigenvectors.T
    else:
        knots, _, knot_slopes = lars_path_gram(
            xy / y_scale, gram, n_samples=1, method="lasso", max_iter=50 * len(gram)
        )
        slopes = y_scale * np.transpose(
            [np.interp(-penalties / y_scale, -knots, c) for c in knot_slopes]
        )
    slopes = slopes / scale
    return np.column_stack([values.mean() - slopes @ centre, slopes])
