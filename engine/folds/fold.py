"""One fold of a cross-validation: the values held out, and those left for training."""

from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from engine.data.dataset import values_of, with_values
from engine.errors import InputError
from engine.folds.scheme import Scheme
from engine.folds.secondary import with_visible_secondary
from engine.numerics.arrays import Flags, Integers


@dataclass(frozen=True, eq=False)
class Fold:
    """One fold of a cross-validation: the values held out, and those left for training.

    `make_folds` makes them. A fold holds indices, so it applies only to the data it was made for.

    Attributes
    ----------
    number : int
        The fold's number, from 1.
    sites : numpy.ndarray of int
        The indices of the sites that have held-out values.
    cells : numpy.ndarray of int or None
        The held-out values, as indices into the flattened (time, site) array. If it is None, the
        default, all values of `sites` are held out.
    buffer : numpy.ndarray of int
        The indices of sites that are removed from training but not predicted. By default none.
    origin : int or None
        For a forecast, the index of the last time that is used for training. By default None.
    scheme : Scheme
        The scheme that made the fold. By default it is "site".

    Examples
    --------
    >>> import engine
    >>> data = engine.load("midwest-ozone")
    >>> fold = engine.make_folds(data, "site-folds", folds=3)[0]
    >>> len(fold.sites), fold.training(data).sizes["site"]
    (51, 102)
    """

    number: int
    sites: Integers
    cells: Integers | None = None
    buffer: Integers = field(default_factory=lambda: np.empty(0, int))
    origin: int | None = None
    scheme: Scheme = field(default_factory=Scheme)

    @classmethod
    def of_cells(cls, number: int, held_out: Flags, origin: int | None = None) -> "Fold":
        """Make the fold that holds out some (time, site) cells.

        Parameters
        ----------
        number : int
            The fold's number, from 1.
        held_out : numpy.ndarray of bool
            Flags on (time, site) for the values to hold out.
        origin : int, optional
            For a forecast, the index of the last time that is used for training.

        Returns
        -------
        Fold
            The fold, with the default `scheme`.
        """
        sites = np.flatnonzero(held_out.any(axis=0))
        return cls(number, sites, np.flatnonzero(held_out), origin=origin)

    def check_suits(self, data: xr.Dataset) -> None:
        """Check that the fold can be applied to a data set.

        Parameters
        ----------
        data : xarray.Dataset
            The data to be validated.

        Raises
        ------
        InputError
            If the fold refers to sites, times or values that these data lack.
        """
        values = values_of(data)
        n_times, n_sites = values.shape
        sites = np.append(self.sites, self.buffer)
        is_valid = len(self.sites) and sites.min() >= 0 and sites.max() < n_sites
        if is_valid and self.cells is not None:
            is_valid = (
                np.all((self.cells >= 0) & (self.cells < values.size))
                and not np.isnan(values.flat[self.cells]).any()
                and np.isin(self.cells % n_sites, self.sites).all()
            )
        if not is_valid or (self.origin or 0) >= n_times:
            raise InputError(
                f"Fold {self.number} holds out values that these data lack. Make the folds from "
                "the same data that are validated."
            )

    def held_out(self, data: xr.Dataset) -> Flags:
        """Flag the values that are to be predicted.

        Parameters
        ----------
        data : xarray.Dataset
            The data that the fold was made for.

        Returns
        -------
        numpy.ndarray of bool
            Flags on (time, site).
        """
        flags = np.zeros((data.sizes["time"], data.sizes["site"]), bool)
        if self.cells is None:
            flags[:, self.sites] = ~np.isnan(values_of(data)[:, self.sites])
        else:
            flags.flat[self.cells] = True
        return flags

    def seen(self, data: xr.Dataset) -> Flags:
        """Flag the training values: those not held out, in the buffer or after the origin.

        Parameters
        ----------
        data : xarray.Dataset
            The data that the fold was made for.

        Returns
        -------
        numpy.ndarray of bool
            Flags on (time, site).
        """
        flags = ~np.isnan(values_of(data)) & ~self.held_out(data)
        flags[:, self.buffer] = False
        if self.origin is not None:
            flags[self.origin + 1 :] = False
        return flags

    def targets(self, data: xr.Dataset) -> tuple[xr.Dataset, Flags]:
        """Select the sites at which the fold predicts.

        Parameters
        ----------
        data : xarray.Dataset
            The data that the fold was made for.

        Returns
        -------
        targets : xarray.Dataset
            The data at `sites`, at all times and with their values.
        cells : numpy.ndarray of bool
            Flags on the (time, site) of `targets` for the values to predict.
        """
        return data.isel(site=self.sites), self.held_out(data)[:, self.sites]

    def training(self, data: xr.Dataset) -> xr.Dataset:
        """Select the training data.

        Parameters
        ----------
        data : xarray.Dataset
            The data that the fold was made for.

        Returns
        -------
        xarray.Dataset
            The values that `seen` flags. Sites without any, and times after the origin, are
            dropped. The scheme's `other_variables` says what is left of secondary variables.
        """
        seen, training = self.seen(data), data
        if self.cells is not None:
            training = with_values(data, np.where(seen, values_of(data), np.nan))
        times = slice(None if self.origin is None else self.origin + 1)
        training = training.isel(time=times, site=np.flatnonzero(seen.any(axis=0)))
        if self.origin is not None:
            return training
        return with_visible_secondary(training, data, self.held_out(data), self.scheme)
