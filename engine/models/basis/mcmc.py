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
from scipy.stats import rankdata

from engine.models.basis.estimation import Estimate
from engine.models.basis.likelihood import Likelihood
from engine.models.basis.starts import Search
from engine.numerics.arrays import Flags, Floats

WARM_UP_SHARE = 0.2
_REPORT_EVERY = 50


@dataclass(frozen=True)
class Chains:
    """`draws` is (chain, draw, parameter), on the scales of the parameter table."""

    names: list[str]
    draws: Floats
    accepted: Flags

    @property
    def acceptance_rate(self) -> float:
        """The share of proposals that were taken. About a quarter is best."""
        return float(self.accepted.mean())

    @property
    def settled(self) -> Floats:
        """The draws after the first fifth of each chain."""
        return self.draws[:, int(WARM_UP_SHARE * self.draws.shape[1]) :]

    def summary(self) -> pd.DataFrame:
        """Mean, sd, median, 95% interval, ``r_hat`` and ``effective_size`` of the settled draws."""
        pooled = self.settled.reshape(-1, len(self.names))
        lower, median, upper = np.quantile(pooled, [0.025, 0.5, 0.975], axis=0)
        r_hat, size = np.array([mixing(draws) for draws in np.moveaxis(self.settled, 2, 0)]).T
        columns = {
            "mean": pooled.mean(0),
            "sd": pooled.std(0),
            "median": median,
            "lower95": lower,
            "upper95": upper,
        }
        return pd.DataFrame({**columns, "r_hat": r_hat, "effective_size": size}, self.names)


def mixing(draws: Floats) -> tuple[float, float]:
    """Split R-hat and the effective sample size of (chain, draw) values, from normal scores of
    their ranks. Autocorrelations are summed over Geyer's initial monotone sequence.
    """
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


def walk(
    data: Likelihood, search: Search, estimate: Estimate, draws: int, chains: int, seed: int
) -> Iterator[tuple[Floats, Floats, Flags]]:
    """The coefficients, θ and the acceptances so far, each by (chain, draw), as the chains grow."""
    # Where the Hessian says nothing, steps of 1 on the log scale explore the flat ground.
    spread = estimate.covariance + np.diag(search.free & ~estimate.determined)
    free, proposal = np.ix_(search.free, search.free), np.zeros_like(spread)
    proposal[free] = np.linalg.cholesky(spread[free]) * 2.38 / np.sqrt(max(search.free.sum(), 1))
    generators = np.random.default_rng(seed).spawn(chains)
    states = [data.at(estimate.theta)] * chains
    theta, accepted = np.empty((chains, draws, len(spread))), np.zeros((chains, draws), bool)
    coefficients = np.empty((chains, draws, len(data.centre)))
    for draw in range(draws):
        for chain, random in enumerate(generators):
            state = states[chain]
            candidate = state.theta + proposal @ random.standard_normal(len(spread))
            needed = state.log_likelihood(reml=True) - random.standard_exponential()
            if np.all(((candidate >= search.lower) & (candidate <= search.upper)) | ~search.free):
                with suppress(np.linalg.LinAlgError):
                    if (proposed := data.at(candidate)).log_likelihood(reml=True) > needed:
                        states[chain] = state = proposed
                        accepted[chain, draw] = True
            noise = state.coefficient_root @ random.standard_normal(len(data.centre))
            theta[chain, draw], coefficients[chain, draw] = state.theta, state.coefficients + noise
        if (draw + 1) % _REPORT_EVERY == 0 or draw + 1 == draws:
            yield coefficients[:, : draw + 1], theta[:, : draw + 1], accepted[:, : draw + 1]
