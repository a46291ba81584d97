"""The command that goes from data to an answer."""

from collections.abc import Callable
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from dashboard.cli.common import (
    DataArguments,
    Json,
    Scheduler,
    check_outputs,
    cluster_at,
    fraction_bar,
    option,
    print_json,
    print_table,
    printable,
    reads_data,
    region_of,
    warn,
)
from dashboard.cli.predict import ChangeFrom, NameColumn, Weights
from dashboard.cli.report import write_report
from dashboard.cli.results import print_results, results_record

if TYPE_CHECKING:
    from engine import Analysis, Validation

_MAX_PRINTED_AREAS = 20
_SEARCH_SHARE = 0.75


@reads_data()
def analyse(
    request: DataArguments,
    question: Annotated[
        str, option("place (default): a map. gaps: the filled record. Or forecast.", "NAME")
    ] = "place",
    limit: Annotated[
        float | None, option("Count the times above it. Default: the EU's or the WHO's.", "VALUE")
    ] = None,
    region: Annotated[
        str | None, option("A country, a US state, 'sites' or a file of polygons.", "NAME|FILE")
    ] = None,
    start: Annotated[str | None, option("The first time of the answer.", "DATE")] = None,
    end: Annotated[str | None, option("The last time of the answer.", "DATE")] = None,
    covariates: Annotated[
        list[Path] | None, option("A NetCDF or GeoTIFF covariate for the map. Repeatable.", "FILE")
    ] = None,
    areas: Annotated[
        Path | None, option("A GIS file of polygons, to average over and rank.", "FILE")
    ] = None,
    weights: Weights = None,
    name_column: NameColumn = None,
    change_from: ChangeFrom = None,
    as_json: Json = False,
    report: Annotated[Path | None, option("Write the report.", "FILE.html")] = None,
    save: Annotated[Path | None, option("Write the study.", "STUDY.nc")] = None,
    output: Annotated[
        Path | None, option("Write the answer as .nc, .tif or .csv.", "MAP", "--output", "-o")
    ] = None,
    scheduler: Scheduler = None,
) -> None:
    """Check the data, find the best model, and map with it, fill the gaps or forecast."""
    import engine
    from engine.parallel.processes import start_processes

    grids = covariates or []
    inputs = [*request.data, request.options.get("sites", ""), region or "", *grids]
    check_outputs((report, save, output), [*inputs, areas or "", weights or ""])
    if output is not None:
        from engine.analysis.run import check_output

        check_output(output, question)
    data = request.load()
    if scheduler is None:
        start_processes()  # they import the models while this process does
    from engine.analysis.search import covariate_grids

    early_checks = engine.check_data(data)
    said = {warning.partition(". ")[0] for warning in data.attrs["warnings"]}
    warn((c.message for c in early_checks if c.message.partition(". ")[0] not in said), "Check")
    with cluster_at(scheduler) as pool, fraction_bar("Analysing") as show_share:
        analysis = engine.analyse(
            data,
            question,  # type: ignore[arg-type]
            limit=limit,
            region=None if region is None else region_of(region),
            start=start,
            end=end,
            covariates=[*covariate_grids(data, request.data), *grids],
            areas=areas,
            weights=weights,
            name_column=name_column,
            change_from=change_from,
            executor=pool,
            on_scores=partial(_show_progress, show_share, report is not None),
            progress=lambda share: show_share(_SEARCH_SHARE + (1 - _SEARCH_SHARE) * share),
        )
    warn(analysis.validation.problems)
    warn((check.message for check in analysis.checks if check not in early_checks), "Check")
    results = (analysis.areas, analysis.change)
    warn((result.attrs["notes"] for result in results if result is not None), "Note")
    if as_json:
        print_json(_record(analysis))
    else:
        _print(analysis)
    if output is not None:
        analysis.write(output)
    study = request.as_source_of(analysis.study)
    if save is not None:
        engine.save_study(study, save)
    if report is not None:
        write_report(study, report)


def _show_progress(
    show_share: Callable[[float], None], needs_report: bool, validation: "Validation"
) -> None:
    _show_scores(validation)
    searched = sum(validation.models[result.model].is_search for result in validation.results)
    show_share(_SEARCH_SHARE * searched / validation.n_folds)
    if needs_report and searched == 1:
        import_module("dashboard.report.document")  # now, while other processes are searching


def _show_scores(validation: "Validation") -> None:
    """Say on standard error how a model has done, after its first fold and after its last."""
    from dashboard.wording import score_label
    from engine.data.units import format_number

    name, unit = validation.results[-1].model, validation.setup.data["value"].attrs["units"]
    done = sum(result.model == name for result in validation.results)
    if done in (1, validation.n_folds):
        row = validation.scores.to_dict("index")[name]
        scores = (f"{score_label(key, unit)} {format_number(row[key])}" for key in ("rmse", "mae"))
        warn([f"{name}, {done} of {validation.n_folds} folds: {', '.join(scores)}"], "Scored")


def _record(analysis: "Analysis") -> dict[str, Any]:
    from engine.io.writing.aggregates import area_rows

    validation, mean = analysis.validation, analysis.map["mean"]
    added: dict[str, Any] = {}
    if analysis.areas is not None:
        added["areas"] = area_rows(analysis.areas, validation.setup.data).to_dict("records")
    if (change := analysis.change) is not None:
        added["change"] = {
            "before": change.attrs["period_before"],
            "after": change.attrs["period_after"],
            "minimum": float(change["change"].min()),
            "maximum": float(change["change"].max()),
        }
    return {
        **results_record(
            validation, [*validation.models.values(), *validation.excluded], None, analysis.limit
        ),
        "headline": analysis.headline,
        "checks": [{"kind": check.kind, "message": check.message} for check in analysis.checks],
        "map": {
            "model": analysis.model,
            "cells": analysis.map.sizes["site"],
            "minimum": float(mean.min()),
            "maximum": float(mean.max()),
            "period": analysis.map.attrs["period"] or None,
            "method": analysis.map.attrs["method"],
        },
        **added,
    }


def _print(analysis: "Analysis") -> None:
    print_results(analysis.validation, None, analysis.limit)
    print("\n" + printable(f"{analysis.model} predicts {analysis.map.attrs['method']}."))
    print("\n" + printable(f"{analysis.headline}."))
    if analysis.areas is not None or analysis.change is not None:
        _print_aggregates(analysis)


def _print_aggregates(analysis: "Analysis") -> None:
    from dashboard.report.aggregates import area_table, change_headline

    data = analysis.validation.setup.data
    if analysis.areas is not None:
        table = area_table(analysis.areas, data, analysis.limit, _MAX_PRINTED_AREAS)
        print("\n" + printable(table.title))
        print_table([table.header, *table.rows], right=range(1, len(table.header)))
    if analysis.change is not None:
        print("\n" + printable(f"{change_headline(analysis.change, data)}."))
