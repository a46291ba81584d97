"""The commands that fit and cross-validate models."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dashboard.cli.common import (
    Json,
    Request,
    fail,
    print_json,
    print_table,
    printable,
    progress_bar,
    reads_data,
    warn,
)

if TYPE_CHECKING:
    from engine import Model

_MODEL_HELP = "A preset (see 'krigeboard models') or a TOML file of settings."


@reads_data()
def fit(
    request: Request,
    model: Annotated[str, typer.Option(metavar="PRESET|FILE", help=_MODEL_HELP)],
    as_json: Json = False,
) -> None:
    """Fit one model to all of the data and print its parameters."""
    from dashboard.wording import parameter_rows
    from engine.validation.tasks import fit_once

    chosen, data = _model(model), request.load()
    with progress_bar("Fitting", None):
        result, seconds = fit_once(chosen, data)
    warn(result.notes, "Note")
    if as_json:
        print_json(
            {
                "name": chosen.label,
                "parameters": {row.name: row.value for row in result.parameters},
                "units": {row.name: row.unit for row in result.parameters},
                "standard_errors": {row.name: row.standard_error for row in result.parameters},
                "objective": result.objective,
                "objective_name": result.objective_name,
                **result.criteria,
                "converged": result.converged,
                "seconds": seconds,
                "notes": result.notes,
            }
        )
    else:
        print_table(parameter_rows(result) or [("This model has no parameters.",)], right=[1])


@reads_data()
def cv(
    request: Request,
    model: Annotated[
        list[str], typer.Option(metavar="PRESET|FILE", help=f"{_MODEL_HELP} Repeatable.")
    ],
    scheme: Annotated[str, typer.Option(metavar="NAME", help="site or site-folds.")] = "site",
    folds: Annotated[
        int | None, typer.Option(metavar="K", help="For site-folds. Default: 10.")
    ] = None,
    refit: Annotated[bool, typer.Option(help="Estimate parameters again in each fold.")] = True,
    seed: Annotated[int, typer.Option(metavar="N", help="For the random folds.")] = 0,
    min_separation: Annotated[
        float | None, typer.Option(metavar="KM", help="Closer sites share a fold. Default: 0.1.")
    ] = None,
    groups: Annotated[
        str | None, typer.Option(metavar="NAME", help="A site attribute that gives the folds.")
    ] = None,
    as_json: Json = False,
    predictions: Annotated[
        Path | None, typer.Option(metavar="FILE.csv", help="Write the held-out predictions.")
    ] = None,
) -> None:
    """Cross-validate models on the same folds and rank them."""
    import engine
    from dashboard.wording import leaderboard_rows
    from engine.io.export import check_writable, write_csv

    chosen, data = [_model(entry) for entry in model], request.load()
    split = engine.make_folds(
        data, scheme, folds=folds, seed=seed, min_separation=min_separation, groups=groups
    )
    if predictions is not None:
        check_writable(predictions, inputs=[*request.data, request.options.get("sites", "")])
    with progress_bar("Validating", len(split) * len(chosen)) as advance:
        result = engine.cross_validate(
            data, chosen, split, refit=refit, on_result=lambda _: advance()
        )
    warn(result.problems)
    warn(result.notes, "Note")
    unit = data["value"].attrs["units"]
    if as_json:
        scores = result.scores.loc[list(result.models)].reset_index().to_dict("records")
        run = {
            "scheme": "site-folds" if groups else scheme,
            "folds": len(split),
            "refit": refit,
            "seed": seed,
            "units": unit,
        }
        print_json(
            {"models": scores, "verdict": result.verdict(unit), **run, "problems": result.problems}
        )
    else:
        rows = leaderboard_rows(result, unit)
        print_table(rows, right=range(1, len(rows[0])))
        print("\n" + printable(result.verdict(unit)))
    if predictions is not None:
        write_csv(result.predictions, predictions)
    if not result.scores["n"].any():
        fail("No model could predict any value; the warnings above give the cause.")


def _model(entry: str) -> "Model":
    import engine

    is_file = entry not in engine.MODELS and (entry.endswith(".toml") or Path(entry).is_file())
    return engine.read_model(entry) if is_file else engine.make_model(entry)
