"""The command that chooses places for new sites, and ranks the existing ones."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from dashboard.cli.common import (
    DataArguments,
    Json,
    check_outputs,
    fail,
    fraction_bar,
    model_of,
    option,
    print_json,
    print_table,
    printable,
    progress_bar,
    reads_data,
    region_of,
    warn,
)

if TYPE_CHECKING:
    from engine import NetworkDesign


@reads_data()
def design(
    request: DataArguments,
    model: Annotated[str, option("A preset or a TOML file of settings.", "PRESET|FILE")],
    count: Annotated[int, option("The number of new sites. Default: 10.", "N")] = 10,
    limit: Annotated[
        float | None, option("Lower the doubt about exceeding this, not the variance.", "VALUE")
    ] = None,
    candidates: Annotated[
        Path | None, option("Choose among the places in this table. Default: the cells.", "FILE")
    ] = None,
    region: Annotated[
        str | None, option("A country, a US state or a GIS file. Default: automatic.", "NAME|FILE")
    ] = None,
    grid: Annotated[float | None, option("The cell size. Default: 5,000 cells.", "KM")] = None,
    start: Annotated[str | None, option("The first time. Default: the data's.", "DATE")] = None,
    end: Annotated[str | None, option("The last time. Default: the data's.", "DATE")] = None,
    covariates: Annotated[
        list[Path] | None,
        option("A NetCDF grid, a GeoTIFF or a table by time. Repeatable.", "FILE"),
    ] = None,
    output: Annotated[
        Path | None, option("Write both rankings to this .csv file.", "FILE", "--output", "-o")
    ] = None,
    save: Annotated[Path | None, option("Save a study for the dashboard.", "FILE")] = None,
    json: Json = False,
) -> None:
    """Choose where to add sites, and rank the existing ones by how little they add."""
    import engine
    from engine.analysis.request import AnalysisRequest
    from engine.io.sources import names_a_part
    from engine.io.target_files import read_targets
    from engine.io.writing.atomic import write_csv
    from engine.mapping.design.checks import check_count, check_sizes
    from engine.mapping.predictor import check_limit
    from engine.study.study import Story

    check_count(count)
    check_limit(limit)
    if output and output.suffix.lower() != ".csv":
        fail("The rankings are a table, so --output must end in .csv.")
    if candidates and not (candidates.exists() or names_a_part(candidates)):
        fail(f"There is no file '{candidates}'.")
    inputs = [*request.data, request.options.get("sites", ""), candidates or "", model]
    check_outputs([output, save], [*inputs, region or "", *(covariates or ())])
    chosen, data = model_of(model), request.load()
    area = None if region is None else region_of(region)
    cells = AnalysisRequest("place", area, start, end, tuple(covariates or ())).grid(data, grid)
    offered = read_targets(candidates, data, cells["time"].values) if candidates else None
    check_sizes(data, cells, offered)
    with progress_bar("Fitting", None):
        fit, fitted, cells = engine.fit_for_targets(chosen, data, cells)
    warn(fit.notes, "Note")
    with fraction_bar("Choosing") as report:
        result = engine.design_network(
            fit, fitted, cells, count, candidates=offered, limit=limit, progress=report
        )
    warn(result.notes, "Note")
    if output:
        write_csv(result.table(), output)
    if save:
        study = engine.Study(
            data, models={chosen.label: chosen}, story=Story(limit=limit), design=result
        )
        engine.save_study(request.as_source_of(study), save)
    (_print_record if json else _print_tables)(result)


def _print_record(result: "NetworkDesign") -> None:
    print_json(
        {
            "model": result.model,
            "limit": result.limit,
            "before": result.before,
            "summary": result.summary(),
            "notes": result.notes,
            "new_sites": result.new_sites.reset_index().to_dict("records"),
            "existing_sites": result.existing_sites.reset_index().to_dict("records"),
        }
    )


def _print_tables(result: "NetworkDesign") -> None:
    from engine.mapping.design.tables import existing_site_rows, new_site_rows

    print(printable(result.summary()))
    print(printable(f"Gains and losses are shares of {result.criterion} today."))
    for title, rows in (
        ("New sites, in the order to add them", new_site_rows(result)),
        (
            "Existing sites, the least needed first",
            existing_site_rows(result, len(result.least_needed)),
        ),
    ):
        print(f"\n{title}:")
        print_table(rows, right=(0, 2, 3, 4))
