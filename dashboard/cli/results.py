"""A validation's results, for people and for scripts."""

from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from dashboard.cli.common import print_table, printable

if TYPE_CHECKING:
    from engine import Model, Validation

_COUNTS = ("n", "failed", "folds", "failed_folds", "seconds")


def results_record(
    result: "Validation", chosen: Sequence["Model | str"], score: str | None, limit: float | None
) -> dict[str, Any]:
    """A row for every model asked for, in that order, whether or not it was run."""
    from engine import InputError
    from engine.folds.secondary import other_variables_of
    from engine.models.registry import name_models

    scored, scheme = result.scores.to_dict("index"), result.setup.scheme
    not_run = dict.fromkeys(result.scores) | dict.fromkeys(_COUNTS, 0)
    reasons = {**result.excluded, **result.set_aside}
    record = {
        "models": [
            {"name": name, **scored.get(name, not_run), "excluded": reasons.get(name)}
            for name in name_models(chosen)
        ],
        "verdict": result.verdict(score),
        "recommended": None,
        "comparison": None,
        "scheme": scheme.name,
        "folds": result.n_folds,
        "refit": result.refit,
        "seed": scheme.seed,
        "other_variables": other_variables_of(scheme, result.setup.data),
        "units": result.setup.data["value"].attrs["units"],
        "problems": result.problems,
    }
    with suppress(InputError):  # the verdict says why there is no comparison
        comparison = result.compare(score)
        record["recommended"] = comparison.recommended
        record["comparison"] = {
            "score": comparison.score,
            "level": comparison.level,
            "winner": comparison.winner,
            "resampled": comparison.resampled,
            "models": comparison.table.reset_index().to_dict("records"),
        }
    if limit is not None:
        rows = result.exceedance(limit).reset_index().to_dict("records")
        record["exceedance"] = {"limit": limit, "models": rows}
    return record


def print_results(result: "Validation", score: str | None, limit: float | None) -> None:
    """The leaderboard, any exceedances, and the verdict."""
    from dashboard.wording import leaderboard_rows
    from engine.data.units import format_number

    rows = leaderboard_rows(result)
    print_table(rows, right=range(1, len(rows[0])))
    if limit is not None:
        print()
        header = [f"Above {limit:g}", "Hits", "Misses", "False alarms", "Rightly quiet", "Brier"]
        rows = [
            [name, *(f"{count:,}" for count in counts), format_number(brier)]
            for name, *counts, brier in result.exceedance(limit).itertuples()
        ]
        print_table([header, *rows], right=range(1, len(header)))
    print("\n" + printable(result.verdict(score)))
