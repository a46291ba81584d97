"""Reads files, folders, pandas and xarray objects or a bundled example into a data set."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import xarray as xr

from engine.data.dataset import check_usable, is_survey
from engine.data.measurement_errors import ERROR_COLUMN, error_column
from engine.errors import InputError, listing
from engine.io.assembly.assemble import assemble
from engine.io.assembly.directions import with_components
from engine.io.assembly.rasters import raster_grids
from engine.io.assembly.surveys import as_survey
from engine.io.cf.cubes import Cube, add_cube
from engine.io.examples import EXAMPLES
from engine.io.formats.gis.geotiff import GeoTiff
from engine.io.inputs import Input, SkippedFile, open_inputs
from engine.io.names import normalised_name
from engine.io.options import ReadOptions
from engine.io.raw_table import RawTable
from engine.io.readings import InputContents
from engine.io.tables.gather import gather_tables, plan_tables
from engine.io.tables.roles import TablePlan


def load(*data: Input, sites: Input | None = None, **options: Any) -> xr.Dataset:
    """Read measurements from files, folders, pandas or xarray objects, or a bundled example.

    The format, the layout and the role of each column are detected, so most files need no options.
    Whatever was assumed, merged or left out is listed in the result's `attrs["warnings"]`.

    The formats are delimited text, xlsx, xls, Parquet, NetCDF and Zarr; points in GeoJSON,
    GeoPackages and shapefiles; R's .rds and .rda; and zip, gzip, bzip2 or xz archives of these. A
    table may have a row for each value, a column for each site or a column for each time. Several
    files may be one for each site, variable or period. Beside stations, a grid becomes a covariate;
    alone, its cells are the sites. A GeoTIFF is always a covariate.

    Parameters
    ----------
    *data : str, Path, Source, DataFrame, Series, Dataset or DataArray
        One or more inputs, each as an argument of its own. A folder stands for all data files in
        and below it. The examples are "de-pm10", "irish-wind", "midwest-ozone", "synthetic-counts"
        and "synthetic-grid".
    sites : str, Path, Source, DataFrame or Dataset, optional
        A table of site ids with their coordinates and any attributes. Such a table among `data` is
        recognised too.
    **options
        The options below, which are the fields of `ReadOptions`. None is the same as leaving an
        option out.

    Other Parameters
    ----------------
    variable : str, optional
        The column or parameter to analyse. By default it is the one with the most values among
        those that vary in space and time. The others become covariates.
    units : str, optional
        The unit of the variable. It is a label, and converts nothing. By default it is read from
        the files, and a mixture of units is refused.
    columns : dict of str to str, optional
        The role of any column, by its name, such as `{"Messstelle": "site"}`. The roles are "site";
        "lon", "lat", "x" and "y"; "time", "clock", "year", "month", "day", "hour" and "minute";
        "value"; "parameter", "unit", "validity" and "level"; "error", for the standard error of
        each value; "covariate" and "ignore". By default a role follows from the column's name, and
        then from its content.
    crs : str, optional
        The coordinate reference system of x and y, such as "EPSG:32632". By default it is the one
        that a NetCDF or Zarr file declares, if any.
    coordinate_unit : {"m", "km", "ft", "mi"}, optional
        The unit of x and y. By default it follows from the file, from `crs`, or from a comparison
        with longitude and latitude. Failing these it is km, or m if a coordinate exceeds 20,000.
    date_order : {"day-first", "month-first", "year-first"}, optional
        How to read a date such as 03/04/2020 or 20-03-05. By default the other dates decide.
    decimal : {"point", "comma"}, optional
        The decimal mark, for a number such as 1,234. By default the other numbers decide.
    encoding : str, optional
        The encoding of text files, such as "cp1250". By default it is UTF-8 or UTF-16, and failing
        that Windows-1252. A byte order mark takes precedence.
    missing : sequence of str, default ()
        Further entries that mean no value, such as `["9999", "off"]`. Empty cells, words such as
        NA, and codes such as -999 and -9999 are always missing.
    duplicates : {"mean", "median", "min", "max", "refuse"}, default "mean"
        How to merge several values at one site and time. "refuse" raises an error.
    step : str, optional
        Average the values over periods of this length while reading, such as "1 hour", "1 day" or
        "month". By default the times are kept as they are.
    completeness : float, optional
        With `step`, the share from 0 to 1 of a site's usual number of values that a period must
        hold. By default it is 0.75, or 0 if `cell_size` is given.
    cell_size : float, optional
        For moving sensors, gather positions into square cells of this many km, which become the
        sites. 0 makes each position a site. By default sites must not move.
    level : str, optional
        The label of the height, depth or ensemble member to take from a grid or a table, such as
        "850". For several such dimensions, separate the labels with commas. "all" merges a
        table's levels as duplicates.
    unplaced : {"refuse", "drop"}, default "refuse"
        What to do with sites that have values but no coordinates.
    non_detects : {"half", "sqrt2", "limit", "zero"}, default "half"
        What stands in for a value below a detection limit, such as "<0.5" or "ND": half the limit,
        the limit over √2, the limit itself, or zero.
    invalid : sequence of str, default ()
        Further entries of a column of quality flags whose values are left out, such as `["X"]`.
    header : sequence of str, default ()
        The names of the columns of files that have no header, such as `["lon", "lat", "pH"]`.
    bounds : tuple of (float or None, float or None), optional
        The least and the greatest value that the variable can take, such as `(0, 100)` or
        `(0, None)`. Predictions stay within them. Values outside are kept, with a warning.
    wild_values : {"keep", "drop"}, default "keep"
        What to do with isolated values that lie far from all others, such as a 2500 among values
        near 20. Either way a warning names them.

    Returns
    -------
    xarray.Dataset
        The variable `value` on (time, site) with NaN in gaps, and a variable for each covariate.
        The coordinates are `time`, `site` and, where known, `x` and `y` in km and `lon` and `lat`
        in degrees. `make_dataset` lists the attributes.

    Raises
    ------
    AmbiguityError
        If the input can be read in more than one way. The error names the option that settles it.
    InputError
        If the input cannot be read, has under two sites, or is constant. Also if it
        exceeds 1 GB for a file, 2 GB for all files unpacked, or 100 million cells for an array.

    Examples
    --------
    >>> import engine
    >>> dict(engine.load("midwest-ozone").sizes)
    {'time': 89, 'site': 153}

    A table whose dates and missing values need options:

    >>> import pandas as pd
    >>> table = pd.DataFrame({
    ...     "station": ["a", "a", "b", "b"],
    ...     "date": ["01/02/2020", "02/02/2020"] * 2,
    ...     "no2": ["21", "off", "35", "30"],
    ... })
    >>> sites = pd.DataFrame({"station": ["a", "b"], "lon": [7.0, 8.0], "lat": [50.0, 51.0]})
    >>> data = engine.load(table, sites=sites, date_order="day-first", missing=["off"])
    >>> data["value"].values.tolist()
    [[21.0, 35.0], [nan, 30.0]]
    """
    return OpenedInputs.of(*data, sites=sites, **options).dataset()


def load_holdout(
    data: xr.Dataset, *files: Input, sites: Input | None = None, **options: Any
) -> xr.Dataset:
    """Read a hold-out set for `add_holdout`, in the variable and coordinate system of the data.

    Unlike `load`, it accepts values from only one site.

    Parameters
    ----------
    data : xarray.Dataset
        The training data. Their variable is the one read and, if they have x and y, so is their
        coordinate reference system.
    *files : str, Path, Source, DataFrame, Series, Dataset or DataArray
        The inputs, as for `load`.
    sites : str, Path, Source, DataFrame or Dataset, optional
        A table of site ids with their coordinates.
    **options
        The options of `load`, which are the fields of `ReadOptions`. `variable` and `columns` are
        ignored, so the columns' roles are detected afresh; but a column with the name of the data's
        standard errors holds those. `crs` is ignored if `data` have x and y.

    Returns
    -------
    xarray.Dataset
        The hold-out values, in the form that `load` returns.

    Examples
    --------
    >>> import engine
    >>> import pandas as pd
    >>> data = engine.load("midwest-ozone")
    >>> table = pd.DataFrame(
    ...     {"site": ["new"], "lon": [-88], "lat": [41], "date": ["1987-07-01"], "ozone": [48]}
    ... )
    >>> holdout = engine.load_holdout(data, table)
    >>> dict(engine.add_holdout(data, holdout).sizes)
    {'time': 89, 'site': 154}
    """
    options |= {"variable": data["value"].attrs["long_name"], "columns": None}
    options |= {"crs": data.attrs["crs"] or None} if "x" in data else {}
    open_with = partial(OpenedInputs.of, *files, sites=sites, may_be_survey=is_survey(data))
    opened, errors = open_with(**options), error_column(data)
    same = [
        name for name in opened.columns if normalised_name(name) == normalised_name(errors or "")
    ]
    if errors and same:
        options["columns"] = dict.fromkeys(same, "error")
        opened = open_with(**options)
    holdout = assemble(opened.contents, opened.options)
    if errors and (own := error_column(holdout)) and own != errors:
        holdout = holdout.rename({own: errors}).assign_attrs({ERROR_COLUMN: errors})
    if is_survey(data) and is_survey(holdout):
        holdout = holdout.assign_coords(time=data["time"].values)
    return holdout


@dataclass(frozen=True)
class OpenedInputs:
    """Opened inputs with a role for each column. A preview needs no more than this."""

    plans: list[TablePlan]
    cubes: list[Cube]
    options: ReadOptions
    rasters: tuple[GeoTiff, ...] = ()
    skipped: tuple[SkippedFile, ...] = ()

    @classmethod
    def of(
        cls, *data: Input, sites: Input | None = None, may_be_survey: bool = True, **options: Any
    ) -> "OpenedInputs":
        """Open the inputs, as for `load`."""
        if not data:
            raise InputError(f"Give a file, a folder or an example: {listing(EXAMPLES)}.")
        given = {name: value for name, value in options.items() if value is not None}
        examples = [EXAMPLES[item] for item in data if isinstance(item, str) and item in EXAMPLES]
        settings = (examples[0].options if examples else ReadOptions()).replace(**given)
        data_inputs = open_inputs(data, settings.encoding)
        site_inputs = open_inputs([] if sites is None else [sites], settings.encoding)
        cubes = [item for item in (*site_inputs, *data_inputs) if isinstance(item, Cube)]
        tables, site_tables = (
            [item for item in items if isinstance(item, RawTable)]
            for items in (data_inputs, site_inputs)
        )
        rasters = tuple(item for item in (*site_inputs, *data_inputs) if isinstance(item, GeoTiff))
        skipped = tuple(i for i in (*site_inputs, *data_inputs) if isinstance(i, SkippedFile))
        if rasters and not (tables or cubes):
            raise InputError(
                f"{listing([rasters[0].name])} is a raster, which serves only as a covariate. Give "
                "it together with the measurements." + "".join(f" {i.note}" for i in skipped)
            )
        # Beside grids that are constant in time, such as an elevation model, tables hold the data.
        alone = not any("time" in cube.roles(settings).values() for cube in cubes)
        plans = plan_tables(tables, site_tables, settings, alone=alone, may_be_survey=may_be_survey)
        return cls(plans, cubes, settings, rasters, skipped)

    @property
    def columns(self) -> set[str]:
        """The names of all columns and arrays."""
        arrays = {str(name) for cube in self.cubes for name in cube.data.variables}
        return {name for plan in self.plans for name in plan.roles} | arrays

    @cached_property
    def contents(self) -> InputContents:
        """The readings, grids and site tables of all inputs."""
        present = self.columns
        if unknown := [name for name in self.options.columns if name not in present]:
            raise InputError(
                f"There is no column {listing(unknown)} among {listing(sorted(present), 30)}."
            )
        contents = gather_tables(self.plans, self.options)
        for cube in self.cubes:
            add_cube(cube, self.options, contents)
        contents.grids += raster_grids(self.rasters, self.options)
        contents.notes += [item.note for item in self.skipped]
        contents.readings = with_components(contents.readings)
        return contents

    def dataset(self) -> xr.Dataset:
        """The data, if they can be analysed."""
        data = assemble(self.contents if self.plans else as_survey(self.contents), self.options)
        check_usable(data)
        return data
