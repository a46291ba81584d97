"""Random-walk Metropolis-Hastings for θ, from the mode, with a proposal from the Hessian.

The priors are flat: for the coefficients, and for θ within the bounds of the search. Integrating
out the coefficients then leaves the restricted likelihood. The chain walks on that, and draws the
coefficients from their exact normal distribution at each step.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtri

from engine.models.basis.estimation.likelihood import BasisLikelihood
from engine.models.basis.estimation.maximisation import BasisEstimate
from engine.models.basis.estimation.starts import StartingValues
from engine.numerics.arrays import Flags, Floats

WARM_UP_SHARE = 0.2
_REPORT_EVERY = 50


@dataclass(frozen=True)
class Chains:
    """Markov chains from the posterior distribution of a basis-function model's parameters.

    `BasisFit.mcmc` returns them.

    Attributes
    ----------
    names : list of str
        The parameters, as in `parameter_table`.
    draws : ndarray
        The draws over (chain, draw, parameter), on the scales of the parameter table.
    accepted : ndarray of bool
        Over (chain, draw), whether the proposal was accepted.

    Notes
    -----
    The sampler is random-walk Metropolis-Hastings on the logarithms of the covariance parameters,
    and on artanh of the residuals' autocorrelation. It starts at the mode, with a proposal from the
    Hessian. The priors are flat, within the bounds of the search. The coefficients are drawn from
    their exact conditional distribution.

    Examples
    --------
    >>> import engine
    >>> data = engine.load("midwest-ozone").isel(time=slice(30), site=slice(20))
    >>> fit = engine.make_model("basis", functions=0, starts=1).fit(data)
    >>> chains = fit.mcmc(draws=20, chains=2)
    >>> chains.draws.shape, chains.settled.shape
    ((2, 20, 7), (2, 16, 7))
    """

    names: list[str]
    draws: Floats
    accepted: Flags

    @property
    def acceptance_rate(self) -> float:
        """The share of proposals that were accepted. About a quarter is best."""
        return float(self.accepted.mean())

    @property
    def settled(self) -> Floats:
        """The draws after the warm-up, which is the first fifth of each chain."""
        return self.draws[:, int(WARM_UP_SHARE * self.draws.shape[1]) :]

    def summary(self) -> pd.DataFrame:
        """Summarise the draws after the warm-up.

        Returns
        -------
        pandas.DataFrame
            By parameter, the `mean`, `sd`, `median`, the 95% interval from `lower95` to `upper95`,
            the rank-normalised split `r_hat`, and the `effective_size` of the sample.
        """
        pooled = self.settled.reshape(-1, len(self.names))
        lower, median, upper = np.quantile(pooled, [0.025, 0.5, 0.975], axis=0)
        r_hat, size = np.array(
            [convergence_diagnostics(draws) for draws in np.moveaxis(self.settled, 2, 0)]
        ).T
        columns = {
            "mean": pooled.mean(0),
            "sd": pooled.std(0),
            "median": median,
            "lower95": lower,
            "upper95": upper,
        }
        return pd.DataFrame({**columns, "r_hat": r_hat, "effective_size": size}, self.names)


def convergence_diagnostics(draws: Floats) -> tuple[float, float]:
    """The split R-hat and the effective sample size of values over (chain, draw).

    Both use the normal scores of the ranks. Autocorrelations are summed over Geyer's initial
    monotone sequence.
    """
    from scipy.stats import rankdata

    length = draws.shape[1] // 2
    if length < 4 or not np.ptp(draws[:, :length], axis=1).any():
        return np.nan, np.nan
    halves = np.concatenate([draws[:, :length], draws[:, -length:]])
    scores = ndtri((rankdata(halves) - 3 / 8) / (halves.size + 1 / 4)).reshape(halves.shape)
    within = scores.var(axis=1, ddof=1).mean()
    total = within * (1 - 1 / length) + scores.mean(axis=1).var(ddof=1)
    power = np.abs(np.fft.rfft(scores - scores.mean(axis=1, keepdims=True), 2 * length)) ** 2
    covariance = np.fft.irfft(power.mean(axis=0))[: length - length % 2] / (length - 1)
    pairs = (1 - (within - covariance) / total).reshape(-1, 2).sum(axis=1)
    time = 2 * np.minimum.accumulate(np.maximum(pairs, 0)).sum() - 1
    return float(np.sqrt(total / within)), float(halves.size / max(time, 1))


def metropolis_hastings(
    data: BasisLikelihood,
    search: StartingValues,
    estimate: BasisEstimate,
    draws: int,
    chains: int,
    seed: int,
) -> Iterator[tuple[Floats, Floats, Flags]]:
    """The coefficients, θ and the acceptances so far, each by (chain, draw), as the chains grow."""
    # Parameters that the Hessian leaves undetermined get steps of 1 on the log scale.
    covariance = estimate.covariance + np.diag(search.free & ~estimate.determined)
    free = np.ix_(search.free, search.free)
    proposal = np.zeros_like(covariance)
    proposal[free] = (
        np.linalg.cholesky(covariance[free]) * 2.38 / np.sqrt(max(search.free.sum(), 1))
    )
    generators = np.random.default_rng(seed).spawn(chains)
    states = [data.at(estimate.theta)] * chains
    theta = np.empty((chains, draws, len(covariance)))
    accepted = np.zeros((chains, draws), bool)
    coefficients = np.empty((chains, draws, len(data.centre)))
    for draw in range(draws):
        for chain, random in enumerate(generators):
            state = states[chain]
            candidate = state.theta + proposal @ random.standard_normal(len(covariance))
            threshold = state.log_likelihood(reml=True) - random.standard_exponential()
            if np.all(((candidate >= search.lower) & (candidate <= search.upper)) | ~search.free):
                with suppress(np.linalg.LinAlgError):
                    if (proposed := data.at(candidate)).log_likelihood(reml=True) > threshold:
                        states[chain] = state = proposed
                        accepted[chain, draw] = True
            noise = state.coefficient_root @ random.standard_normal(len(data.centre))
            theta[chain, draw], coefficients[chain, draw] = state.theta, state.coefficients + noise
        if (draw + 1) % _REPORT_EVERY == 0 or draw + 1 == draws:
            yield coefficients[:, : draw + 1], theta[:, : draw + 1], accepted[:, : draw + 1]
