"""The likelihood (12-17) and its gradient, through matrices no larger than functions × sites.

With A = FᵀΣν⁻¹F and ΣB = L Lᵀ, the β-fields given the data have the covariance

    V = L (I + LᵀA L)⁻¹ Lᵀ,    and then    Σ̃⁻¹ = Σν⁻¹ - Σν⁻¹ F V Fᵀ Σν⁻¹.

ΣB is never inverted, so it may be singular, as it is for sites at one location.
"""

from functools import cached_property

import numpy as np
from scipy.linalg import block_diag, solve_triangular
from scipy.spatial.distance import squareform

from engine.models.basis.autocorrelation import TimeCorrelation
from engine.models.basis.covariances import Covariances
from engine.models.basis.estimation import blocks
from engine.models.basis.estimation.autoregressive import AutoregressiveResiduals, Gaps
from engine.models.basis.terms import DesignMatrices
from engine.models.state_space.tridiagonal import BlockTridiagonal
from engine.numerics.arrays import Array, Floats


class BasisLikelihood:
    """The likelihood of one data set, arranged once to be evaluated at many values of θ."""

    def __init__(self, layout: DesignMatrices, values: Floats, covariances: Covariances) -> None:
        self.layout = layout
        self.values = values
        self.covariances = covariances
        self.observed = observed = ~np.isnan(values)
        self.patterns = blocks.MissingnessPatterns.of(observed)
        self.size = int(observed.sum())
        self.distances = squareform(layout.sites.distances(layout.sites), checks=False)
        self.functions = np.ascontiguousarray(np.nan_to_num(layout.functions))
        self.field_design = layout.field_design().reshape(
            len(layout.land_use) * len(layout.sites), -1
        )
        # The values are centred, to keep digits; the intercept gets their mean back.
        self.centre = np.zeros(self.field_design.shape[1])
        self.centre[layout.changing.shape[2]] = mean = values[observed].mean()
        columns = np.concatenate([layout.changing, values[:, :, None] - mean], axis=2)
        self.columns = np.ascontiguousarray(np.where(observed[:, :, None], columns, 0.0))
        # [X̃, y] is F · `by_field` + `columns` · `by_column`.
        self.by_field = np.pad(self.field_design, [(0, 0), (0, 1)])
        self.by_column = np.eye(self.by_field.shape[1])[[*range(layout.changing.shape[2]), -1]]

    @cached_property
    def gaps(self) -> Gaps:
        """The cells without a value, which are unknowns if the residuals are autocorrelated."""
        return Gaps(self.observed, self.functions.shape[1])

    def at(self, theta: Floats, *, for_gradient: bool = False) -> "LikelihoodTerms":
        """Solve for one θ. Raises LinAlgError if a block of the residual field is singular."""
        return LikelihoodTerms(self, theta, for_gradient)


class LikelihoodTerms:
    """The factorisations at one θ, from which likelihood, gradient and predictions follow."""

    def __init__(self, data: BasisLikelihood, theta: Floats, for_gradient: bool) -> None:
        self.data, self.theta = data, theta
        covariances, nugget = data.covariances, data.layout.nugget
        self.priors = [f.matrix(theta, data.distances, nugget) for f in covariances.fields]
        self.residual = covariances.residual.matrix(theta, data.distances, nugget)
        self.autoregression: AutoregressiveResiduals | None = None
        self._log_determinant, self.information, weighted = self._precision_products(for_gradient)
        self._root = block_diag(*map(square_root, self.priors))
        inner = self._root.T @ self.information @ self._root
        self._factor = np.linalg.cholesky(inner + np.eye(len(inner)))
        self._log_determinant += 2 * np.log(np.diag(self._factor)).sum()
        # With Z = [X̃, y]: `_scores` is FᵀΣν⁻¹Z, and `_gram` is ZᵀΣ̃⁻¹Z.
        width = weighted.shape[2]
        column_scores = (data.functions.T @ weighted.reshape(len(weighted), -1)).reshape(
            -1, width
        ) @ data.by_column
        self._scores = self.information @ data.by_field + column_scores
        products = data.columns.reshape(-1, width).T @ weighted.reshape(-1, width)
        whitened = _solve_lower(self._factor, self._root.T @ self._scores)
        self._gram = (
            data.by_column.T @ products @ data.by_column
            + data.by_field.T @ self._scores
            + column_scores.T @ data.by_field
            - whitened.T @ whitened
        )
        self._precision_factor = np.linalg.cholesky(self._gram[:-1, :-1])
        self.coefficient_root = _solve_lower(self._precision_factor, np.eye(len(data.centre))).T
        self.centred = self.coefficient_covariance @ self._gram[:-1, -1]

    def _precision_products(self, for_gradient: bool) -> tuple[float, Floats, Floats]:
        """log |Σν|, A, and Σν⁻¹ times the data's columns."""
        data = self.data
        if coefficient := data.covariances.residual.autocorrelation(self.theta):
            time = TimeCorrelation(data.layout.steps, coefficient)
            self.autoregression = field = AutoregressiveResiduals(
                data.gaps, time, self.residual, data.functions, data.columns
            )
            return field.log_determinant, field.information, field.weighted
        self._inverses = np.empty(np.sum(data.patterns.sizes**2) if for_gradient else 0)
        log_determinant, information, weighted = blocks.precision_products(
            data.patterns, self.residual, data.functions, data.columns, self._inverses
        )
        count, size = information.shape[1:3]
        return (
            log_determinant,
            information.transpose(0, 2, 1, 3).reshape(count * size, -1),
            weighted,
        )

    @property
    def coefficients(self) -> Floats:
        """The generalised least-squares estimate (14)."""
        return np.asarray(self.centred + self.data.centre)

    @property
    def coefficient_covariance(self) -> Floats:
        """(X̃ᵀΣ̃⁻¹X̃)⁻¹."""
        return np.asarray(self.coefficient_root @ self.coefficient_root.T)

    def log_likelihood(self, reml: bool = False, coefficients: Floats | None = None) -> float:
        """The profile or restricted log-likelihood, or the full one at given `coefficients`.

        The term -N/2 log 2π is left out.
        """
        centred = self.centred if coefficients is None else coefficients - self.data.centre
        contrast = np.append(-centred, 1)
        penalty = 0.0
        if reml:
            penalty = np.log(np.diag(self._precision_factor)).sum() + self.data.layout.log_scale
        return float(-(self._log_determinant + contrast @ self._gram @ contrast) / 2 - penalty)

    @cached_property
    def posterior(self) -> Floats:
        """V, the covariance of the β-fields given the data."""
        half = _solve_lower(self._factor, self._root.T)
        return np.asarray(half.T @ half)

    @cached_property
    def field_information(self) -> Floats:
        """FᵀΣ̃⁻¹F = A - A V A."""
        return np.asarray(self.information - self.information @ self.posterior @ self.information)

    @cached_property
    def gap_covariances(self) -> tuple[Floats, BlockTridiagonal]:
        """For autoregressive residuals, the gaps' covariances with the β-fields and one another."""
        assert self.autoregression is not None
        return self.autoregression.gap_covariances(self.posterior)

    @cached_property
    def filled_residuals(self) -> Floats:
        """For autoregressive residuals, those of `split` for all `contrasts`, with no gaps."""
        assert self.autoregression is not None
        return self.autoregression.fill(self.split(self.contrasts(True))[1])

    def contrasts(self, uncertain: bool) -> Floats:
        """The contrast y − X̃ b; and if b is `uncertain`, X̃ times the root of its covariance."""
        root = self.coefficient_root[:, : None if uncertain else 0]
        return np.column_stack([np.append(-self.centred, 1), np.pad(root, [(0, 1), (0, 0)])])

    def split(self, contrasts: Floats) -> tuple[Floats, Floats]:
        """Split the columns r = [X̃, y] · `contrasts` between the β-fields and the residual field.

        Returns FᵀΣ̃⁻¹r over (function, site, column), and what the β-fields leave of r over (time,
        site, column).
        """
        data, scores = self.data, self._scores @ contrasts
        explained = self.posterior @ scores
        count = data.functions.shape[1]
        in_fields = (data.by_field @ contrasts - explained).reshape(count, -1)
        residuals = data.columns @ (data.by_column @ contrasts)
        residuals += (data.functions @ in_fields).reshape(residuals.shape)
        return (scores - self.information @ explained).reshape(
            count, -1, contrasts.shape[1]
        ), residuals

    def gradient(self, reml: bool = False) -> Floats:
        """The derivative by θ: half of Σ (w wᵀ - Σ̃⁻¹) · ∂Σ̃, with w = Σ̃⁻¹(y - X̃ b).

        REML adds a further w for each column of X̃ times the root of the coefficients' covariance.
        """
        data = self.data
        count = len(self.priors)
        size = len(self.residual)
        scores, residuals = self.split(self.contrasts(reml))
        information = self.field_information.reshape(count, size, count, size)
        weights = [scores[i] @ scores[i].T - information[i, :, i] for i in range(count)]
        gradient = np.zeros(len(self.theta))
        if self.autoregression is None:
            by_pair = self.posterior.reshape(count, size, count, size).transpose(0, 2, 1, 3).copy()
            by_entry = blocks.residual_weights(
                data.patterns, self._inverses, data.functions, by_pair, residuals
            )
        else:
            by_entry, slope = self.autoregression.derivatives(self.posterior, residuals)
            at = data.covariances.residual.at["autocorrelation"]
            gradient[at] = slope * (1 - self.autoregression.time.coefficient**2)
        weights.append(by_entry)
        for field, weight in zip(
            (*data.covariances.fields, data.covariances.residual), weights, strict=True
        ):
            field.add_gradient(gradient, self.theta, data.distances, data.layout.nugget, weight)
        return gradient / 2


def square_root(covariance: Floats) -> Floats:
    """A matrix L with L Lᵀ = `covariance`, which may be singular."""
    try:
        return np.asarray(np.linalg.cholesky(covariance))
    except np.linalg.LinAlgError:
        variances, axes = np.linalg.eigh(covariance)
        return np.asarray(axes * np.sqrt(np.maximum(variances, 0)))  # negative only by rounding


def _solve_lower(factor: Array, right: Array) -> Floats:
    return np.asarray(solve_triangular(factor, right, lower=True, check_finite=False))
