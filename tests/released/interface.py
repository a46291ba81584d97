"""The public interface as plain data. At each release, record it with

python -m tests.released.interface > tests/released/RELEASE.txt
"""

import dataclasses
import inspect

import pydantic
import typer

import engine
from dashboard.cli import app


def arguments(name, function):
    """A line for each argument: its position if it has one, and whether it can be left out."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:
        return
    for position, parameter in enumerate(parameters):
        is_positional = parameter.kind <= parameter.POSITIONAL_OR_KEYWORD
        line = f"{name}({parameter.name})"
        yield f"{line} at {position}" if is_positional else line
        if parameter.default is not parameter.empty:
            yield f"{line} is optional"


def members(name, kind):
    names = set(dir(kind)) - set(dir(pydantic.BaseModel)) - set(dir(Exception))
    if dataclasses.is_dataclass(kind):
        names |= {field.name for field in dataclasses.fields(kind)}
    names |= set(getattr(kind, "model_fields", ()))
    for member in sorted(n for n in names if not n.startswith("_")):
        yield f"{name}.{member}"
        if callable(method := getattr(kind, member, None)) and inspect.isroutine(method):
            yield from arguments(f"{name}.{member}", method)


def interface():
    """One line for each thing that a program can rely on."""
    for name in sorted(engine.__all__):
        yield name
        if inspect.isclass(item := getattr(engine, name)):
            yield from members(name, item)
        if inspect.isclass(item) or inspect.isfunction(item):
            yield from arguments(name, item)
    for preset, model in engine.MODELS.items():
        yield from (f"preset {preset}: {setting}" for setting in model.model_fields)
    for name, command in typer.main.get_command(app).commands.items():
        for option in command.params:
            yield from (f"krigeboard {name} {flag}" for flag in option.opts + option.secondary_opts)


if __name__ == "__main__":
    print("\n".join(interface()))
