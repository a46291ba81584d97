"""The command that predicts on a grid, at listed places, or in the data's gaps."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from dashboard.cli.common import (
    Request,
    Scheduler,
    cluster_at,
    fail,
    printable,
    progress_bar,
    reads_data,
    warn,
)

if TYPE_CHECKING:
    import xarray as xr

    from engine import Model
    from engine.arrays import Array


def _option(metavar: str, help_text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=help_text, show_default=False)


@reads_data()
def predict(
    request: Request,
    model: Annotated[str, _option("PRESET|FILE", "A preset or a TOML file of settings.")],
    output: Annotated[Path, _option("FILE", "Ending in .nc, .tif or .csv.", "--output", "-o")],
    grid: Annotated[
        float | None, _option("KM", "Predict on a grid with cells of this size.")
    ] = None,
    region: Annotated[
        str | None,
        _option("NAME|FILE", "A country, a US state or a GeoJSON file. Default: around the sites."),
    ] = None,
    at: Annotated[Path | None, _option("FILE", "Predict at the places in this table.")] = None,
    fill_gaps: Annotated[
        bool, typer.Option("--fill-gaps", help="Write the sites' series with their gaps filled.")
    ] = False,
    start: Annotated[str | None, _option("DATE", "The first time. Default: the data's.")] = None,
    end: Annotated[str | None, _option("DATE", "The last time. Default: the data's.")] = None,
    average: Annotated[
        bool, typer.Option("--average", help="Write the average over the period.")
    ] = False,
    limit: Annotated[float | None, _option("VALUE", "Add the probability of exceeding it.")] = None,
    covariates: Annotated[
        list[Path] | None, _option("FILE", "A NetCDF grid, or a table by time. Repeatable.")
    ] = None,
    scheduler: Scheduler = None,
) -> None:
    """Fit one model, and predict on a grid, at listed places or in the gaps."""
    import engine
    from engine.io.export import check_writable
    from engine.io.predictions import check_format
    from engine.mapping.predictor import check_limit
    from engine.mapping.times import times_between

    if (grid is not None) + (at is not None) + fill_gaps != 1:
        fail("Say where to predict, with one of --grid KM, --at FILE and --fill-gaps.")
    if fill_gaps and scheduler:
        fail("--fill-gaps runs on this machine, and takes no --scheduler.")
    if region is not None and grid is None:
        fail("--region clips a grid, so it needs --grid KM.")
    if fill_gaps and (
        average or limit is not None or covariates or output.suffix.lower() != ".csv"
    ):
        fail("--fill-gaps writes a .csv file, and takes no --average, --limit or --covariates.")
    check_format(output)
    check_limit(limit)
    inputs = [*request.data, request.options.get("sites", ""), at or "", *(covariates or ())]
    check_writable(output, [*inputs, model, region or ""])
    is_file = model not in engine.MODELS and (model.endswith(".toml") or Path(model).is_file())
    chosen, data = engine.read_model(model) if is_file else engine.make_model(model), request.load()
    times = times_between(data, start, end)
    if fill_gaps:
        _fill(chosen, data, times if start or end else None, output)
        return
    targets = engine.with_covariates(
        data, _targets(data, times, grid, region, at), *covariates or ()
    )
    options: dict[str, Any] = {"limit": limit, "average": average, "name": chosen.label}
    with cluster_at(scheduler) as pool:
        fit = _fit(chosen, data)
        with _progress("Predicting") as report:
            notes = engine.write_predictions(
                fit, data, targets, output, progress=report, executor=pool, **options
            )
    warn(notes, "Note")
    _done(output, targets, "averages over" if average else "at")


def _targets(
    data: "xr.Dataset", times: "Array", grid: float | None, region: str | None, at: Path | None
) -> "xr.Dataset":
    import engine
    from engine.io.geojson import SUFFIXES
    from engine.io.target_files import read_targets

    if grid is None:
        assert at is not None
        if not at.exists():
            fail(f"There is no file '{at}'.")
        return read_targets(at, data, times)
    if region and (region.lower().endswith(SUFFIXES) or Path(region).is_file()):
        return engine.make_grid(data, grid, times, region=engine.read_region(region))
    return engine.make_grid(data, grid, times, region=region or "sites")


def _fit(model: "Model", data: "xr.Dataset") -> Any:
    with progress_bar("Fitting", None):
        fit = model.fit(data)
    warn(fit.notes, "Note")
    return fit


def _fill(model: "Model", data: "xr.Dataset", times: "Array | None", output: Path) -> None:
    import engine
    from engine.io.filled import write_filled

    fit = _fit(model, data)
    with _progress("Filling") as report:
        filled = engine.fill_gaps(fit, data, times, progress=report)
    write_filled(filled, data, output)
    warn(filter(None, [filled.attrs["notes"]]), "Note")
    _done(output, filled, f"with {int(filled['filled'].sum()):,} filled values, at")


def _done(output: Path, result: "xr.Dataset", words: str) -> None:
    from engine.errors import counted

    places, times = counted(result.sizes["site"], "place"), counted(result.sizes["time"], "time")
    print(printable(f"Wrote {output}: {places}{',' * (words != 'at')} {words} {times}."))


@contextmanager
def _progress(label: str) -> Iterator[Callable[[float], None]]:
    """A bar of a hundred steps, set by the share that is done."""
    done = 0
    with progress_bar(label, 100) as advance:

        def report(share: float) -> None:
            nonlocal done
            while done < int(100 * share):
                advance()
                done += 1

        yield report
