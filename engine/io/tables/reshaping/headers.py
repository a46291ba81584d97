"""Tables without a header, whose columns the user names."""

from dataclasses import replace

from engine.errors import InputError, counted, listing
from engine.io.options import ReadOptions
from engine.io.raw_table import RawTable, as_text, distinct_names
from engine.io.tables.roles import TablePlan

# The columns of GHCN-Daily's files by year, which are known by their ids and elements.
_GHCN = ("ID", "DATE", "ELEMENT", "DATA_VALUE", "M_FLAG", "Q_FLAG", "S_FLAG", "OBS_TIME")
_GHCN_ROW = r"[A-Z]{2}[A-Z0-9-]{9},\d{8},[A-Z0-9]{4}"


def with_header(table: RawTable, options: ReadOptions) -> RawTable:
    """The table with the names of the option `header`, if it has none of its own."""
    if table.has_header:
        return table
    frame, width = table.frame, table.frame.shape[1]
    names = [name.strip() for entry in options.header for name in entry.split(",")]
    if not names:
        starts = frame.iloc[:20, :3].apply(as_text).agg(",".join, axis=1)
        if not (4 <= width <= len(_GHCN) and starts.str.fullmatch(_GHCN_ROW).all()):
            return table
        frame = frame.set_axis(_GHCN[:width], axis=1).reindex(columns=_GHCN, fill_value="")
        return replace(table, frame=frame, has_header=True)
    if len(names) != width:
        raise InputError(
            f"The option header (--header) has {counted(len(names), 'name')}, but {table.name} has "
            f"{counted(width, 'column')}. {_first_row(table)}"
        )
    return replace(table, frame=frame.set_axis(distinct_names(names, range(width)), axis=1))


def check_named(plan: TablePlan) -> None:
    """Refuse a table without a header if it is open which of several columns are coordinates."""
    unnamed = [
        name for name in plan.roles.columns("value", "covariate") if name.startswith("column ")
    ]
    if not plan.table.has_header and len(unnamed) > 1 and not plan.roles.has_coordinates:
        raise InputError(
            f"There is no header in {plan.table.name}. {_first_row(plan.table)} Name the columns "
            "(--header site,lon,lat,value), or give each a role (--column 'column 2=lon')."
        )


def _first_row(table: RawTable) -> str:
    return f"The first row is {listing(table.frame.iloc[:1].apply(as_text).iloc[0], 12)}."
