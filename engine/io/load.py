"""The way in: files, folders, objects or an example's name to a data set."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import xarray as xr

from engine.data.checks import check_usable
from engine.errors import InputError, listing
from engine.io.assembly.assemble import assemble
from engine.io.cf.cubes import Cube, add_cube
from engine.io.examples import EXAMPLES
from engine.io.inputs import Input, open_inputs
from engine.io.options import ReadOptions
from engine.io.raw_table import Table
from engine.io.readings import Contents
from engine.io.tables.gather import gather, plan_tables
from engine.io.tables.roles import Plan


def load(*data: Input, sites: Input | None = None, **options: Any) -> xr.Dataset:
    """Read measurements from files, folders, pandas or xarray objects, or an example's name.

    `sites` is a table of site ids with coordinates; one among `data` is recognised too. `options`
    are those of :class:`ReadOptions`. Whatever was assumed, merged or left out on the way is listed
    in ``attrs["warnings"]``.

    >>> dict(load("de-pm10").sizes)
    {'time': 365, 'site': 69}
    """
    return Reading.of(*data, sites=sites, **options).dataset()


def load_holdout(
    data: xr.Dataset, *files: Input, sites: Input | None = None, **options: Any
) -> xr.Dataset:
    """Read values for ``add_holdout``, in the variable and coordinate system of `data`.

    They may come from one site or one time, and their columns' roles are guessed afresh.
    """
    options |= {"variable": data["value"].attrs["long_name"], "columns": None}
    options |= {"crs": data.attrs["crs"] or None} if "x" in data else {}
    reading = Reading.of(*files, sites=sites, **options)
    return assemble(reading.contents, reading.options)


@dataclass(frozen=True)
class Reading:
    """Opened inputs with a role for each column: the point at which a preview can be shown."""

    plans: list[Plan]
    cubes: list[Cube]
    options: ReadOptions

    @classmethod
    def of(cls, *data: Input, sites: Input | None = None, **options: Any) -> "Reading":
        """Open the inputs, as for :func:`load`."""
        if not data:
            raise InputError(f"Give a file, a folder or an example: {listing(EXAMPLES)}.")
        given = {name: value for name, value in options.items() if value is not None}
        examples = [EXAMPLES[item] for item in data if isinstance(item, str) and item in EXAMPLES]
        settings = (examples[0].options if examples else ReadOptions()).replace(**given)
        measured = open_inputs(data, settings.encoding)
        described = open_inputs([] if sites is None else [sites], settings.encoding)
        cubes = [item for item in (*described, *measured) if isinstance(item, Cube)]
        tables, site_tables = (
            [item for item in items if isinstance(item, Table)] for items in (measured, described)
        )
        return cls(plan_tables(tables, site_tables, settings, alone=not cubes), cubes, settings)

    @cached_property
    def contents(self) -> Contents:
        """What all inputs say."""
        present = {name for plan in self.plans for name in plan.roles}
        present |= {str(name) for cube in self.cubes for name in cube.data.variables}
        if unknown := [name for name in self.options.columns if name not in present]:
            raise InputError(
                f"There is no column {listing(unknown)} among {listing(sorted(present), 30)}."
            )
        contents = gather(self.plans, self.options)
        for cube in self.cubes:
            add_cube(cube, self.options, contents)
        return contents

    def dataset(self) -> xr.Dataset:
        """The data, if they can be analysed."""
        data = assemble(self.contents, self.options)
        check_usable(data)
        return data
