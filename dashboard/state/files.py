"""The files that a tab has open, and what came of reading them."""

from dataclasses import dataclass, field, replace
from typing import Any

import xarray as xr

from engine import KrigeboardError, add_holdout
from engine.io.assemble import assemble, variable_names
from engine.io.documents import Input
from engine.io.load import Reading
from engine.io.options import ReadOptions
from engine.io.preview import Preview, previews


@dataclass(frozen=True, eq=False)
class Files:
    """Inputs and options. After :meth:`read` there is `data` or an `error`, and all that was seen.

    A browser supplies only bytes and examples' names. Paths come from the command line alone.
    """

    title: str
    inputs: tuple[Input, ...] = ()
    sites: Input | None = None
    options: ReadOptions = field(default_factory=ReadOptions)
    holdout: tuple[Input, ...] = ()
    previews: tuple[Preview, ...] = ()
    variables: tuple[str, ...] = ()
    data: xr.Dataset | None = None
    error: KrigeboardError | None = None

    def read(self, **changes: Any) -> "Files":
        """Read the inputs, with some options changed."""
        seen = Files(
            self.title, self.inputs, self.sites, self.options.replace(**changes), self.holdout
        )
        try:
            given = seen.options.model_dump(exclude_defaults=True)
            reading = Reading.of(*self.inputs, sites=self.sites, **given)
            seen = replace(seen, options=reading.options, previews=tuple(previews(reading)))
            seen = replace(seen, variables=tuple(variable_names(reading.contents)))
            data = reading.dataset()
            if self.holdout:
                given |= {"variable": data["value"].attrs["long_name"], "columns": None}
                given |= {"crs": data.attrs["crs"] or None} if "x" in data else {}
                other = Reading.of(*self.holdout, sites=self.sites, **given)
                data = add_holdout(data, assemble(other.contents, other.options))
            return replace(seen, data=data)
        except KrigeboardError as error:
            return replace(seen, error=error.with_traceback(None))
