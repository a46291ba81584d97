"""The ``krigeboard`` command. Commands import the engine late, so that ``--help`` is instant."""

import atexit
import gc
import os
import sys

import typer

from dashboard.cli import analyse, describe, design, modelling, predict, report, serve

app = typer.Typer(
    help="Explore measurements in space and time, and find the model that predicts them best.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)
for command in (
    serve.serve,
    analyse.analyse,
    describe.models,
    describe.inspect,
    describe.variogram,
    modelling.fit,
    modelling.cv,
    predict.predict,
    design.design,
    report.report,
):
    app.command()(command)


def main() -> None:
    """Run the command line."""
    atexit.register(gc.freeze)  # collecting garbage on the way out would take up to a second
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    try:
        try:
            app()
        finally:
            sys.stdout.flush()
    except BrokenPipeError:
        _discard_output()
    except OSError as error:
        from engine.errors import explain, is_out_of_space

        if not is_out_of_space(error):
            raise
        _discard_output()
        print(f"Error: {explain(error)}", file=sys.stderr)
        sys.exit(2)


def _discard_output() -> None:
    """Keep Python from failing again when it flushes the output at exit."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
