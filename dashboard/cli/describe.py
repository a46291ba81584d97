"""The commands that describe the models on offer and the data."""

import sys
from typing import Annotated

import typer

from dashboard.cli.common import (
    DataArguments,
    Json,
    fail,
    print_json,
    print_table,
    reads_data,
    warn,
)


def models() -> None:
    """List the model presets."""
    from engine import MODELS

    print_table((preset, model.description) for preset, model in MODELS.items())


@reads_data()
def inspect(request: DataArguments, as_json: Json = False) -> None:
    """Show how the data were read."""
    from dashboard.data_summary import account_rows, summary_rows
    from engine import summarise

    summary = summarise(request.load())
    if as_json:
        print_json(summary)
    else:
        print_table([*summary_rows(summary), *account_rows(summary["account"])])


@reads_data()
def variogram(
    request: DataArguments,
    width: Annotated[
        float | None, typer.Option(metavar="KM", help="Bin width. Default: the cutoff over 15.")
    ] = None,
    cutoff: Annotated[
        float | None,
        typer.Option(metavar="KM", help="Longest distance. Default: a third of the diagonal."),
    ] = None,
    max_lag: Annotated[int, typer.Option(metavar="STEPS", help="Longest time lag.")] = 6,
    edge: Annotated[
        list[float] | None, typer.Option(metavar="KM", help="An own bin edge. Repeatable.")
    ] = None,
    lag_edge: Annotated[
        list[float] | None, typer.Option(metavar="STEPS", help="An own lag edge. Repeatable.")
    ] = None,
    robust: Annotated[bool, typer.Option(help="Use the estimator of Cressie and Hawkins.")] = False,
    direction: Annotated[
        float | None, typer.Option(metavar="DEGREES", help="Only pairs along this bearing.")
    ] = None,
    secondary: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Print cross-variograms with this variable. Repeatable."),
    ] = None,
) -> None:
    """Print the sample variogram as CSV, by distance and any time lag."""
    from engine import cross_variogram, sample_variogram
    from engine.covariance.empirical.variogram import Bins
    from engine.data.dataset import is_survey

    if secondary:
        if edge or lag_edge or robust or direction is not None:
            fail("With --secondary, only --width and --cutoff set the bins.")
        table = cross_variogram(request.load(), secondary, width=width, cutoff=cutoff)
        table.to_csv(sys.stdout, index=False, lineterminator="\n")
        return
    sample = sample_variogram(
        data := request.load(),
        width=width,
        cutoff=cutoff,
        max_lag=max_lag,
        edges=edge or (),
        lag_edges=lag_edge or (),
        robust=robust,
        direction=direction,
    )
    warn(Bins().notes(data), "Note")
    table = sample.to_frame().drop(columns=["time_lag"] if is_survey(data) else [])
    table.to_csv(sys.stdout, index=False, lineterminator="\n")
