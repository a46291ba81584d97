"""The command that predicts on a grid, at listed places, over areas, or in the data's gaps."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from dashboard.cli.common import (
    DataArguments,
    Scheduler,
    cluster_at,
    fail,
    fraction_bar,
    model_of,
    option,
    printable,
    progress_bar,
    reads_data,
    region_of,
    warn,
)

if TYPE_CHECKING:
    import xarray as xr

    from engine import Model
    from engine.numerics.arrays import Array

Weights = Annotated[
    Path | None, option("A GeoTIFF or NetCDF grid, such as population, to weight areas by.", "FILE")
]
NameColumn = Annotated[
    str | None, option("The attribute that names the areas. Default: a name or an id.", "NAME")
]
ChangeFrom = Annotated[
    str | None,
    option("The change from this period, such as 2005-01/2005-03, to --start/--end.", "PERIOD"),
]


@reads_data()
def predict(
    request: DataArguments,
    model: Annotated[str, option("A preset or a TOML file of settings.", "PRESET|FILE")],
    output: Annotated[Path, option("Ending in .nc, .tif or .csv.", "FILE", "--output", "-o")],
    grid: Annotated[
        float | None, option("Predict on a grid with cells of this size.", "KM")
    ] = None,
    region: Annotated[
        str | None,
        option("A country, a US state or a GIS file. Default: around the sites.", "NAME|FILE"),
    ] = None,
    at: Annotated[
        Path | None, option("A table of places, or a GIS file of polygons to average over.", "FILE")
    ] = None,
    weights: Weights = None,
    name_column: NameColumn = None,
    fill_gaps: Annotated[
        bool, typer.Option("--fill-gaps", help="Write the sites' series with their gaps filled.")
    ] = False,
    start: Annotated[str | None, option("The first time. Default: the data's.", "DATE")] = None,
    end: Annotated[str | None, option("The last time. Default: the data's.", "DATE")] = None,
    change_from: ChangeFrom = None,
    times_per_step: Annotated[
        int, option("Also predict between time steps: 4 turns days into six hours.", "N")
    ] = 1,
    average: Annotated[
        bool, typer.Option("--average", help="Write the average over the period.")
    ] = False,
    limit: Annotated[
        float | None, option("Add its exceedance; with --average, times_above too.", "VALUE")
    ] = None,
    covariates: Annotated[
        list[Path] | None,
        option("A NetCDF grid, a GeoTIFF or a table by time. Repeatable.", "FILE"),
    ] = None,
    scheduler: Scheduler = None,
) -> None:
    """Fit one model, and predict on a grid, at listed places, over areas or in the gaps."""
    import engine
    from engine.data.dataset import is_survey
    from engine.errors import counted
    from engine.io.writing.aggregates import check_area_format
    from engine.io.writing.atomic import check_writable
    from engine.io.writing.predictions import check_format
    from engine.mapping.aggregates.change import times_of_both
    from engine.mapping.between_steps import between_steps, check_predicts_between
    from engine.mapping.predictor import check_limit
    from engine.mapping.times import times_between
    from engine.models.demands import admitted_map

    if [grid is not None, at is not None, fill_gaps].count(True) != 1:
        fail("Say where to predict, with one of --grid KM, --at FILE and --fill-gaps.")
    if fill_gaps and scheduler:
        fail("--fill-gaps runs on this machine, and takes no --scheduler.")
    if region is not None and grid is None:
        fail("--region clips a grid, so it needs --grid KM.")
    if fill_gaps and (
        average or limit is not None or covariates or output.suffix.lower() != ".csv"
    ):
        fail("--fill-gaps writes a .csv file, and takes no --average, --limit or --covariates.")
    if times_per_step != 1 and (average or fill_gaps):
        fail("--average and --fill-gaps keep to the data's steps, and take no --times-per-step.")
    if change_from is not None and (fill_gaps or limit is not None or times_per_step != 1):
        fail("--change-from takes no --fill-gaps, --limit or --times-per-step.")
    if change_from is not None and not (start or end):
        fail("--change-from gives the earlier period. Give the later one with --start and --end.")
    is_areas = at is not None and _holds_areas(at)
    if not is_areas and (weights is not None or name_column is not None):
        fail("--weights and --name-column need a file of polygons, given with --at.")
    (check_area_format if is_areas else check_format)(output)
    check_limit(limit)
    inputs = [*request.data, request.options.get("sites", ""), at or "", *(covariates or ())]
    check_writable(output, [*inputs, model, region or "", weights or ""])
    chosen, data = model_of(model), request.load()
    periods = None if change_from is None else (change_from, (start, end))
    times = times_of_both(data, *periods) if periods else times_between(data, start, end)
    if average and is_survey(data):
        warn(["The data are a single survey, so --average changes nothing."], "Note")
    if fill_gaps:
        _fill(chosen, data, times if start or end else None, output)
        return
    if at is not None and is_areas:
        targets = engine.make_areas(data, at, times, weights=weights, name_column=name_column)
    else:
        targets = _targets(data, times, grid, region, at)
    targets = engine.with_covariates(data, targets, *covariates or ())
    targets = between_steps(data, targets, times_per_step)
    options: dict[str, Any] = {"limit": limit, "average": average, "name": chosen.label}
    with cluster_at(scheduler) as pool:
        with progress_bar("Fitting", None):
            fit, data, targets = engine.fit_for_targets(chosen, data, targets)
        check_predicts_between(fit, chosen.label, targets, times_per_step)
        warn(fit.notes, "Note")
        if periods or is_areas:
            with fraction_bar("Predicting") as report:
                running: dict[str, Any] = {"progress": report, "executor": pool}
                result = (
                    engine.predict_change(fit, data, targets, *periods, **running)
                    if periods
                    else engine.predict_areas(
                        fit, data, targets, limit=limit, average=average, **running
                    )
                )
            _write_aggregates(result.assign_attrs(model=chosen.label), data, output)
            return
        with admitted_map(fit, data, 0, pool), fraction_bar("Predicting") as report:
            notes = engine.write_predictions(
                fit, data, targets, output, progress=report, executor=pool, **options
            )
    warn(notes, "Note")
    if is_survey(data):
        print(printable(f"Wrote {output}: {counted(targets.sizes['site'], 'place')}."))
    else:
        _print_written(output, targets, "averages over" if average else "at")


def _holds_areas(at: Path) -> bool:
    from engine.io.formats.gis.region_files import holds_areas
    from engine.io.sources import names_a_part

    if not (at.exists() or names_a_part(at)):
        fail(f"There is no file '{at}'.")
    return holds_areas(at)


def _write_aggregates(result: "xr.Dataset", data: "xr.Dataset", output: Path) -> None:
    from engine.data.dataset import is_survey
    from engine.errors import counted
    from engine.io.writing.aggregates import write_aggregates

    write_aggregates(result, data, output)
    warn([result.attrs["notes"]], "Note")
    what = counted(result["extrapolated"].size, "area" if "area" in result.dims else "place")
    if "change" in result:
        before, after = result.attrs["period_before"], result.attrs["period_after"]
        what += f", the change from ({before}) to ({after})"
    elif not is_survey(data):
        phrase = " at" if "time" in result.dims else ", averages over"
        what += f"{phrase} {counted(result.attrs['period_steps'], 'time')}"
    print(printable(f"Wrote {output}: {what}."))


def _targets(
    data: "xr.Dataset", times: "Array", grid: float | None, region: str | None, at: Path | None
) -> "xr.Dataset":
    import engine
    from engine.io.target_files import read_targets

    if grid is None:
        assert at is not None
        return read_targets(at, data, times)
    return engine.make_grid(data, grid, times, region=region_of(region or "sites"))


def _fill(model: "Model", data: "xr.Dataset", times: "Array | None", output: Path) -> None:
    import engine
    from engine.io.writing.filled_series import write_filled
    from engine.models.demands import admitted_fit

    with progress_bar("Fitting", None):
        fit = admitted_fit(model.aimed_at(engine.Scheme(name="gaps")), data)
    warn(fit.notes, "Note")
    with fraction_bar("Filling") as report:
        filled = engine.fill_gaps(fit, data, times, progress=report)
    write_filled(filled, data, output)
    warn(filter(None, [filled.attrs["notes"]]), "Note")
    _print_written(output, filled, f"with {int(filled['filled'].sum()):,} filled values, at")


def _print_written(output: Path, result: "xr.Dataset", phrase: str) -> None:
    from engine.errors import counted

    places, times = counted(result.sizes["site"], "place"), counted(result.sizes["time"], "time")
    comma = "" if phrase == "at" else ","
    print(printable(f"Wrote {output}: {places}{comma} {phrase} {times}."))
