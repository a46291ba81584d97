"""The outcome of a network design, and how it is put into words."""

from dataclasses import dataclass

import pandas as pd
import xarray as xr

from engine.data.units import format_number
from engine.errors import counted


@dataclass(frozen=True, eq=False)
class NetworkDesign:
    """Where new sites would help most, and which of today's help least. See `design_network`.

    Gains and losses are shares of today's criterion: the mean prediction variance over the region,
    or the mean doubt about exceeding the `limit`.

    Attributes
    ----------
    new_sites : pandas.DataFrame
        By rank, in the order of choice: the candidate's id as `site`, its `name` if it was listed,
        its `location` in words, its coordinates, the `nearest_site` of today's and `distance_km`
        from that, its `gain` once those before it are there, and the `total_gain` so far.
    existing_sites : pandas.DataFrame
        By rank, the least needed first: the same description, the site's `completeness`, its
        `loss_alone`, and its `loss` once those before it are gone. Only the first few are taken
        away in turn, and have a `total_loss`. The `loss` of the others is that without those few.
    cells : xarray.Dataset
        Over the region, `standard_error` and `standard_error_after` the new sites, as root mean
        squares over time, and the share `variance_removed`. With a limit, also `doubt` and
        `doubt_after`. The attributes give the `units`, the period and the model that was asked
        for, and describe any grid.
    before : float
        Today's criterion.
    limit : float or None
        The limit, if the design is for the doubt about exceeding it.
    model : str
        The name of the model whose covariance was used.
    notes : tuple of str
        What a reader has to know.

    Examples
    --------
    >>> import engine
    >>> data = engine.load("midwest-ozone").isel(time=slice(10), site=slice(0, None, 5))
    >>> fit = engine.make_model("anomalies").fit(data)
    >>> design = engine.design_network(fit, data, engine.make_grid(data, 50), 2)
    >>> design.table()["kind"].value_counts().to_dict()
    {'existing': 31, 'new': 2}
    """

    new_sites: pd.DataFrame
    existing_sites: pd.DataFrame
    cells: xr.Dataset
    before: float
    limit: float | None
    model: str
    notes: tuple[str, ...]

    @property
    def criterion(self) -> str:
        """What the design lowers, in words."""
        if self.limit is None:
            return "the mean prediction variance"
        return f"the doubt about exceeding {self.limit:g} {self.cells.attrs['units']}".strip()

    @property
    def asked_model(self) -> str:
        """The model that was given. It differs from `model` if it has no covariance in space."""
        return str(self.cells.attrs.get("asked_model", self.model))

    @property
    def least_needed(self) -> pd.DataFrame:
        """The first rows of `existing_sites`: those that were taken away in turn."""
        return self.existing_sites.dropna(subset="total_loss")

    def summary(self) -> str:
        """Say what the new sites gain, and what is lost without the least needed.

        Returns
        -------
        str
            Two sentences.
        """
        gain, spare = self.new_sites["total_gain"].iloc[-1], self.least_needed
        text = f"{counted(len(self.new_sites), 'new site')} would lower {self.criterion} by "
        text += percent(gain)
        if self.limit is None:
            first, last = (format_number((self.before * s) ** 0.5, 3) for s in (1, 1 - gain))
            unit = self.cells.attrs["units"]
            text += f", and the typical standard error from {first} to {last} {unit}".rstrip()
        sites = "site" if len(spare) == 1 else f"{len(spare)} sites"
        return (
            f"{text}. Without the {sites} that today's network needs least, the "
            f"{'variance' if self.limit is None else 'doubt'} would rise by "
            f"{percent(spare['total_loss'].iloc[-1])}."
        )

    def table(self) -> pd.DataFrame:
        """Put the new and the existing sites in one table, as it is downloaded.

        Returns
        -------
        pandas.DataFrame
            The `kind`, which is "new" or "existing", the `rank`, and the columns of both tables.
        """
        tables = {"new": self.new_sites, "existing": self.existing_sites}
        return pd.concat(tables, names=["kind"]).reset_index()


def percent(share: float) -> str:
    """A share as a percentage, with as many decimals as its size deserves.

    >>> [percent(share) for share in (0.234, 0.0234, 0.00234, 0.00002)]
    ['23.4%', '2.3%', '0.23%', '<0.01%']
    """
    return "<0.01%" if share < 0.00005 else f"{share:.{2 if share < 0.01 else 1}%}"
