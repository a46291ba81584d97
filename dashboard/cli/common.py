"""What the commands share: the DATA argument with its options, and how they print."""

import functools
import inspect
import json
import math
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NoReturn

import typer

from dashboard.cli.interrupts import prompt_exit

if TYPE_CHECKING:
    import xarray as xr

    from engine import Model, Study
    from engine.geography.regions import Region

Json = Annotated[bool, typer.Option("--json", help="Print JSON for scripts.")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler that does the work.")
]


def option(help_text: str, metavar: str, *names: str) -> Any:
    """An option without a default to show."""
    return typer.Option(*names, help=help_text, metavar=metavar, show_default=False)


def _reading_options(
    sites: Annotated[Path | None, option("A table of site ids and coordinates.", "FILE")] = None,
    variable: Annotated[str | None, option("The column or parameter to analyse.", "NAME")] = None,
    units: Annotated[str | None, option("The variable's units.", "TEXT")] = None,
    crs: Annotated[str | None, option("The system of x and y, such as EPSG:32632.", "CODE")] = None,
    coordinate_unit: Annotated[str | None, option("The unit of x and y.", "m|km|ft|mi")] = None,
    column: Annotated[list[str] | None, option("A column's role. Repeatable.", "NAME=ROLE")] = None,
    date_order: Annotated[
        str | None, option("day-first, month-first or year-first.", "ORDER")
    ] = None,
    decimal: Annotated[str | None, option("The decimal mark.", "point|comma")] = None,
    encoding: Annotated[str | None, option("The text encoding, such as cp1250.", "NAME")] = None,
    missing: Annotated[list[str] | None, option("A code for no value. Repeatable.", "TEXT")] = None,
    duplicates: Annotated[
        str | None, option("For repeated site-times: mean, median, min, max or refuse.", "RULE")
    ] = None,
    step: Annotated[str | None, option("Average to a step, such as '1 day'.", "STEP")] = None,
    completeness: Annotated[
        float | None, option("The share of values that a step needs. Default: 0.75.", "SHARE")
    ] = None,
    cell_size: Annotated[float | None, option("Gather moving sensors into cells.", "KM")] = None,
    level: Annotated[str | None, option("The height, depth or member to take.", "VALUE")] = None,
    unplaced: Annotated[
        str | None, option("For sites without coordinates: refuse or drop.", "RULE")
    ] = None,
    non_detects: Annotated[
        str | None, option("For values such as <0.5: half (default), sqrt2, limit or zero.", "RULE")
    ] = None,
    invalid: Annotated[
        list[str] | None, option("A quality flag that marks invalid values. Repeatable.", "FLAG")
    ] = None,
    header: Annotated[
        list[str] | None, option("The column names of files that have no header.", "A,B,C")
    ] = None,
    bounds: Annotated[
        tuple[str, str] | None,
        option("The least and the greatest possible value; 'none' for an open end.", "LOW HIGH"),
    ] = None,
    wild_values: Annotated[
        str | None,
        option("For isolated values far from all others: keep (default) or drop.", "RULE"),
    ] = None,
) -> None:
    """The reading options. Only the signature is used: `reads_data` adds it to a command."""


class DataArguments:
    """The DATA argument and the reading options, as they were typed."""

    def __init__(self, data: Sequence[str], options: dict[str, Any]) -> None:
        self.data = list(data)
        self.options = {name: value for name, value in options.items() if value is not None}
        pairs = [entry.rpartition("=") for entry in self.options.pop("column", ())]
        if any(not name for name, _, _ in pairs):
            fail("--column takes a name and a role, such as --column Messort=site.")
        if pairs:
            self.options["columns"] = {name: role for name, _, role in pairs}

    def load(self) -> "xr.Dataset":
        """Read the data, and print the reader's warnings."""
        import engine

        data = engine.load(*self.data, **self.options)
        warn(data.attrs["warnings"])
        return data

    def as_source_of(self, study: "Study", holdout: Path | None = None) -> "Study":
        """The study, saying that it was read from these files."""
        from engine.study.study import Origin

        options = dict(self.options)
        sites = options.pop("sites", None)
        origin = {"files": self.data, "sites": sites and str(sites), "options": options}
        return replace(
            study,
            source=", ".join(Path(item).name for item in self.data),
            origin=Origin.from_settings({**origin, "holdout": [str(holdout)] if holdout else []}),
        )


def reads_data(*, required: bool = True) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command DATA and the reading options. It receives them as its first argument."""
    shared = inspect.signature(_reading_options).parameters
    argument = typer.Argument(help="Files, a folder, or an example such as de-pm10.")
    data = inspect.Parameter(
        "data",
        inspect.Parameter.KEYWORD_ONLY,
        annotation=Annotated[list[str] if required else list[str] | None, argument],
        default=inspect.Parameter.empty if required else None,
    )

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @functools.wraps(command)
        def run(data: list[str] | None, **arguments: Any) -> None:
            request = DataArguments(data or [], {name: arguments.pop(name) for name in shared})
            with prompt_exit(), plain_errors():
                command(request, **arguments)

        own = list(inspect.signature(command).parameters.values())[1:]
        parameters = [p.replace(kind=p.KEYWORD_ONLY) for p in (data, *own, *shared.values())]
        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return run

    return decorate


@contextmanager
def plain_errors() -> Iterator[None]:
    """Turn an error that the user can put right into one message."""
    from engine import KrigeboardError
    from engine.imports import prepare_imports

    prepare_imports()
    try:
        yield
    except KrigeboardError as error:
        fail(str(error))


def cluster_at(address: str | None) -> AbstractContextManager[Executor | None]:
    """The cluster of ``--scheduler``, or nothing."""
    from engine import Cluster

    return Cluster(address) if address else nullcontext()


def fail(message: str) -> NoReturn:
    """End with one message and exit code 2."""
    print(f"Error: {printable(message)}", file=sys.stderr)
    raise typer.Exit(2)


def warn(messages: Iterable[str], kind: str = "Warning") -> None:
    """Print remarks to standard error."""
    for message in messages:
        print(f"{kind}: {printable(message)}", file=sys.stderr)


def printable(text: str) -> str:
    """Users' text without the control characters that would steer a terminal."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def print_json(record: dict[str, Any]) -> None:
    """Print strict JSON: an undefined number is null."""

    def strict(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: strict(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [strict(item) for item in value]
        return None if isinstance(value, float) and not math.isfinite(value) else value

    print(json.dumps(strict(record), indent=2, allow_nan=False))


def print_table(rows: Iterable[Sequence[str]], right: Sequence[int] = ()) -> None:
    """Print rows in aligned columns, those listed in `right` flush right. Nothing is cut off."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        padded = (
            cell.rjust(width) if index in right else cell.ljust(width)
            for index, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        print("  ".join(padded).rstrip())


@contextmanager
def progress_bar(label: str, total: int | None) -> Iterator[Callable[[], None]]:
    """A bar on standard error, and the function that advances it. No total means a pulse."""
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    _announce_compilation()
    console = Console(stderr=True)
    columns = list(Progress.get_default_columns())
    if total is not None:
        columns.append(MofNCompleteColumn())
    with Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task(label, total=total)
        yield functools.partial(bar.advance, task)


@functools.cache
def _announce_compilation() -> None:
    from engine.numerics.compiling import on_first_compilation

    message = "Compiling numerical code for this computer. It is kept, so later runs are quicker."
    on_first_compilation(lambda: warn([message], "Note"))


@contextmanager
def fraction_bar(label: str) -> Iterator[Callable[[float], None]]:
    """A progress bar, and the function that sets it to the fraction that is done."""
    done = 0
    with progress_bar(label, 100) as advance:

        def report(share: float) -> None:
            nonlocal done
            while done < int(100 * share):
                advance()
                done += 1

        yield report


def model_of(text: str) -> "Model":
    """What ``--model`` names: a preset, or else a TOML file of settings."""
    import engine

    is_file = text not in engine.MODELS and (text.endswith(".toml") or Path(text).is_file())
    return engine.read_model(text) if is_file else engine.make_model(text)


def region_of(text: str) -> "str | Region":
    """What ``--region`` names: a GIS file's polygons, or else an outline by its name."""
    from engine import read_region
    from engine.io.formats.gis.region_files import SUFFIXES
    from engine.io.sources import names_a_part

    is_file = text.lower().endswith(SUFFIXES) or Path(text).is_file() or names_a_part(Path(text))
    return read_region(text) if is_file else text


def check_outputs(outputs: Iterable[Path | None], inputs: Iterable[str | Path]) -> None:
    """Before long work: each output can be written, and is no other output and no input."""
    from engine.io.writing.atomic import check_writable

    paths, inputs = [path for path in outputs if path is not None], list(inputs)
    if len({path.resolve() for path in paths}) < len(paths):
        fail("Give each output a file of its own.")
    for path in paths:
        check_writable(path, inputs)
