"""The command that writes a saved study's report."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dashboard.cli.common import plain_errors, progress_bar, warn
from dashboard.cli.interrupts import prompt_exit

if TYPE_CHECKING:
    from engine import Study


def report(
    study: Annotated[
        Path, typer.Argument(metavar="STUDY.nc", help="From --save, or from the dashboard.")
    ],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE.html", help="The file to write.")
    ],
) -> None:
    """Write a study's report as one HTML file."""
    import engine
    from engine.io.writing.atomic import check_writable

    with prompt_exit(), plain_errors():
        check_writable(output, inputs=[study])
        write_report(engine.open_study(study), output)


def write_report(study: "Study", path: Path) -> None:
    """Make the map, if the study has none, and write the file."""
    from dashboard.report import document

    with progress_bar("Writing the report", None):
        warn(document.write_report(study, path), "Note")
