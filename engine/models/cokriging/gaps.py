"""The gaps in a table whose rows follow a first-order autoregression."""

import numpy as np

from engine.numerics.arrays import Flags, Floats


class GapPosterior:
    """The distribution of the missing cells, given the observed ones.

    The cells have the covariance φ^|t − t′| · K, so the complete table has the precision R ⊗ Q,
    where Q = K⁻¹ is `precision` and R is tridiagonal. Its block for the gaps is block tridiagonal,
    and one sweep in each direction solves it. A row with g gaps costs g³, however many values it
    has. φ is `persistence`, and t are the `steps`.

    `covariances[t]` is the covariance among the gaps of row t, and `gains[t]` times
    `covariances[t + 1]` is their covariance with those of the next row.
    """

    def __init__(
        self, precision: Floats, observed: Flags, steps: Floats, persistence: float
    ) -> None:
        self.precision, self.observed = precision, observed
        self.gaps = [np.flatnonzero(~row) for row in observed]
        links = persistence ** np.diff(steps)
        excess = links**2 / (1 - links**2)
        self.diagonal = 1 + np.append(excess, 0) + np.append(0, excess)
        self.beside = -links / (1 - links**2)
        self._inverses: list[Floats] = []
        self.gains: list[Floats] = []
        carried: Floats | float = 0.0
        for t, gaps in enumerate(self.gaps):
            rows = precision[gaps]
            self._inverses.append(np.linalg.inv(self.diagonal[t] * rows[:, gaps] + carried))
            if t < len(links):
                coupling = self.beside[t] * rows[:, self.gaps[t + 1]]
                self.gains.append(-self._inverses[t] @ coupling)
                carried = coupling.T @ self.gains[t]
        self.covariances = list(self._inverses)
        for t, gain in reversed(list(enumerate(self.gains))):
            self.covariances[t] = self._inverses[t] + gain @ self.covariances[t + 1] @ gain.T

    @property
    def row_sums(self) -> Floats:
        """R times a vector of ones."""
        return np.asarray(self.diagonal + np.append(self.beside, 0) + np.append(0, self.beside))

    def times_precision(self, table: Floats) -> Floats:
        """R ⊗ Q times a complete table."""
        product = self.diagonal[:, None] * table
        product[:-1] += self.beside[:, None] * table[1:]
        product[1:] += self.beside[:, None] * table[:-1]
        return np.asarray(product @ self.precision)

    def solve(self, sides: list[Floats]) -> list[Floats]:
        """The gaps' covariance times right-hand sides, which are given row by row."""
        solved = list(sides)
        for t, gain in enumerate(self.gains):
            solved[t + 1] = solved[t + 1] + gain.T @ solved[t]
        solved[-1] = self._inverses[-1] @ solved[-1]
        for t in reversed(range(len(self.gains))):
            solved[t] = self._inverses[t] @ solved[t] + self.gains[t] @ solved[t + 1]
        return solved

    def completed(self, table: Floats) -> Floats:
        """A table of mean 0, with its conditional means in the gaps."""
        filled = np.where(self.observed, table, 0)
        product = self.times_precision(filled)
        sides = [-row[gaps] for row, gaps in zip(product, self.gaps, strict=True)]
        filled[~self.observed] = np.concatenate(self.solve(sides))
        return filled
