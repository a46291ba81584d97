"""The way in: files, folders or an example's name to a data set."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import xarray as xr

from engine.data.checks import check_usable
from engine.errors import InputError, listing
from engine.io.assemble import assemble
from engine.io.delimited import read_delimited
from engine.io.examples import EXAMPLES
from engine.io.limits import check_bytes
from engine.io.options import ReadOptions
from engine.io.sources import Source, read_path
from engine.io.table import Table
from engine.io.tables import gather, plan_tables
from engine.resources import resource

Input = str | Path | Source


def load(*data: Input, sites: Input | None = None, **options: Any) -> xr.Dataset:
    """Read measurements from files, folders or the name of an example.

    `sites` is a table of site ids with coordinates; one among `data` is recognised too. `options`
    are those of :class:`ReadOptions`. Whatever was assumed, merged or left out on the way is listed
    in ``attrs["warnings"]``.

    >>> dict(load("de-pm10").sizes)
    {'time': 365, 'site': 69}
    """
    if not data:
        raise InputError(f"Give a file, a folder or an example: {listing(EXAMPLES)}.")
    given = {name: value for name, value in options.items() if value is not None}
    examples = [EXAMPLES[item] for item in data if isinstance(item, str) and item in EXAMPLES]
    settings = (examples[0].options if examples else ReadOptions()).replace(**given)
    plans = plan_tables(
        _tables(data, settings), _tables([sites] if sites else [], settings), settings
    )
    dataset = assemble(gather(plans, settings), settings)
    check_usable(dataset)
    return dataset


def _tables(inputs: Sequence[Input], options: ReadOptions) -> list[Table]:
    sources = [source for item in inputs for source in _sources(item)]
    for source in sources:
        check_bytes(source.name, len(source.content))
    return [read_delimited(source, options.encoding) for source in sources]


def _sources(item: Input) -> list[Source]:
    if isinstance(item, Source):
        return [item]
    if isinstance(item, str) and item in EXAMPLES:
        return read_path(resource(f"data/{item}"))
    if not Path(item).exists():
        raise InputError(
            f"There is no file or folder '{item}'. The examples are {listing(EXAMPLES)}."
        )
    return read_path(Path(item))
