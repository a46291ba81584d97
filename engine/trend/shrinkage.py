"""Ridge and lasso, on columns of unit variance, with the penalty λ chosen by cross-validation.

Ridge minimises RSS / 2n + λ Σ β² / 2, and the lasso RSS / 2n + λ Σ |β|. The intercept is free.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from engine.numerics.arrays import Flags, Floats
from engine.trend.design import triangle_of

_PENALTIES = 50
# The lasso's path reports each column that it skips for repeating others, which needs no remedy.
warnings.filterwarnings("ignore", module=r"sklearn\.linear_model\._least_angle")


@dataclass(frozen=True)
class Path:
    """For each of the `penalties`: the `coefficients`, and the `mse` on held-out values."""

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
) -> Path:
    """`matrix` begins with a column of ones. Each split flags rows to learn from and to test on."""
    centred = matrix[:, 1:] - matrix[:, 1:].mean(axis=0)
    pull = np.abs(values @ centred / centred.std(axis=0)).max(initial=0) / len(values)
    penalties = (
        (pull or 1) * np.geomspace(1, 1e-5, _PENALTIES)
        if kind == "lasso"
        else np.geomspace(1e3, 1e-7, _PENALTIES)
    )
    if penalty is not None:
        penalties = np.unique([*penalties, penalty])[::-1]
    squares, count = np.zeros(len(penalties)), 0
    for seen, held_out in splits:
        coefficients = _path(matrix[seen], values[seen], kind, penalties)
        triangle = triangle_of(matrix[held_out], values[held_out])
        squares += np.sum((triangle[:, :-1] @ coefficients.T - triangle[:, -1:]) ** 2, axis=0)
        count += int(held_out.sum())
    chosen = np.argmin(squares if penalty is None else np.abs(penalties - penalty))
    return Path(penalties, _path(matrix, values, kind, penalties), squares / count, int(chosen))


def _path(matrix: Floats, values: Floats, kind: str, penalties: Floats) -> Floats:
    from sklearn.linear_model import lars_path_gram

    centre, scale = matrix[:, 1:].mean(axis=0), matrix[:, 1:].std(axis=0)
    scale[scale < 1e-12] = np.inf
    x, spread = (matrix[:, 1:] - centre) / scale, values.std() or 1.0
    gram, pull = x.T @ x / len(x), x.T @ (values - values.mean()) / len(x)
    if kind == "ridge" or not len(gram):
        strengths, axes = np.linalg.eigh(gram)
        slopes = (axes.T @ pull / (np.maximum(strengths, 0) + penalties[:, None])) @ axes.T
    else:
        knots, _, corners = lars_path_gram(
            pull / spread, gram, n_samples=1, method="lasso", max_iter=50 * len(gram)
        )
        slopes = spread * np.transpose([np.interp(-penalties / spread, -knots, c) for c in corners])
    slopes = slopes / scale
    return np.column_stack([values.mean() - slopes @ centre, slopes])
