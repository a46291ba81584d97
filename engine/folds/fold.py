"""One fold: the values that are hidden, and those that are left to learn from."""

from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from engine.data.dataset import values_of, with_values
from engine.errors import InputError
from engine.folds.scheme import Scheme
from engine.numerics.arrays import Flags, Integers


@dataclass(frozen=True, eq=False)
class Fold:
    """Numbered from 1. `sites`, `buffer` and `origin` are positions in the data.

    All values of `sites` are held out, unless `cells` lists some, as indices into the flattened
    (time, site) array. The sites in `buffer`, and all times after `origin`, are hidden as well.
    """

    number: int
    sites: Integers
    cells: Integers | None = None
    buffer: Integers = field(default_factory=lambda: np.empty(0, int))
    origin: int | None = None
    scheme: Scheme = field(default_factory=Scheme)

    @classmethod
    def of_cells(cls, number: int, held_out: Flags, origin: int | None = None) -> "Fold":
        """The fold of some flagged (time, site) cells."""
        sites = np.flatnonzero(held_out.any(axis=0))
        return cls(number, sites, np.flatnonzero(held_out), origin=origin)

    def check_suits(self, data: xr.Dataset) -> None:
        """Refuse a fold that was made for other data."""
        values = values_of(data)
        n_times, n_sites = values.shape
        sites = np.append(self.sites, self.buffer)
        suits = len(self.sites) and sites.min() >= 0 and sites.max() < n_sites
        if suits and self.cells is not None:
            suits = (
                np.all((self.cells >= 0) & (self.cells < values.size))
                and not np.isnan(values.flat[self.cells]).any()
                and np.isin(self.cells % n_sites, self.sites).all()
            )
        if not suits or (self.origin or 0) >= n_times:
            raise InputError(
                f"Fold {self.number} holds out values that these data lack. Make the folds from "
                "the same data that are validated."
            )

    def held_out(self, data: xr.Dataset) -> Flags:
        """The (time, site) cells that are to be predicted."""
        flags = np.zeros((data.sizes["time"], data.sizes["site"]), bool)
        if self.cells is None:
            flags[:, self.sites] = ~np.isnan(values_of(data)[:, self.sites])
        else:
            flags.flat[self.cells] = True
        return flags

    def seen(self, data: xr.Dataset) -> Flags:
        """The (time, site) cells whose values a model may learn from."""
        flags = ~np.isnan(values_of(data)) & ~self.held_out(data)
        flags[:, self.buffer] = False
        if self.origin is not None:
            flags[self.origin + 1 :] = False
        return flags

    def targets(self, data: xr.Dataset) -> tuple[xr.Dataset, Flags]:
        """The held-out sites' part of the data, and which of its cells are to be predicted."""
        return data.isel(site=self.sites), self.held_out(data)[:, self.sites]

    def training(self, data: xr.Dataset) -> xr.Dataset:
        """The data to learn from."""
        seen = self.seen(data)
        if self.cells is not None:
            data = with_values(data, np.where(seen, values_of(data), np.nan))
        times = slice(None if self.origin is None else self.origin + 1)
        return data.isel(time=times, site=np.flatnonzero(seen.any(axis=0)))
