"""A study as a Python script and TOML model files. Users' text appears only in quoted literals."""

from collections.abc import Mapping
from typing import Any

import tomli_w

from engine.data.edits import Edit
from engine.folds.scheme import Scheme
from engine.models.contract import Model
from engine.study.study import Origin, Study

SCRIPT, STUDY_FILE = "analysis.py", "study.nc"
_WIDTH = 88
_OPENING = '"""Written by Krigeboard. Run it beside the files that it names."""'
_SCORES = ["n", "rmse", "mae", "bias", "correlation", "r2", "crps", "coverage95"]


def as_code(study: Study) -> dict[str, str]:
    """Texts by file name. The script repeats the study's validation, or else the planned one.

    If the study does not say which files it came from, the script reads :data:`STUDY_FILE`.
    """
    validation, (scheme, refit), models = study.validation, study.plan, study.chosen
    if validation is not None:
        scheme, refit, models = validation.setup.scheme, validation.refit, dict(validation.models)
    files = {
        f"{number}-{model.preset}.toml": model_file(model.replace(name=name))
        for number, (name, model) in enumerate(models.items(), start=1)
    }
    paragraphs = [
        [_OPENING],
        ["import engine"],
        [*_reading(study.origin), *map(_edit, study.edits)],
        *(_validating(list(files), scheme, refit, study.story.asked_score) if files else []),
        *[["print(engine.summarise(data))"]] * (not files),
    ]
    return {SCRIPT: "\n\n".join("\n".join(lines) for lines in paragraphs) + "\n", **files}


def model_file(model: Model) -> str:
    """What ``read_model`` turns into this model. Settings left to be automatic are absent."""
    return tomli_w.dumps(model.to_settings())


def _reading(origin: Origin) -> list[str]:
    if not origin.files:
        return [f"data = engine.open_study({STUDY_FILE!r}).unedited"]
    options = origin.options.model_dump(exclude_defaults=True)
    options |= {} if origin.sites is None else {"sites": origin.sites}
    lines = [_call("data = engine.load", [*map(repr, origin.files)], options)]
    if origin.holdout:
        names = ["data", *map(repr, origin.holdout)]
        lines += [_call("holdout = engine.load_holdout", names, options)]
        lines += ["data = engine.add_holdout(data, holdout)"]
    return lines


def _edit(edit: Edit) -> str:
    settings = edit.model_dump(exclude_none=True)
    wanted = {key: value for key, value in settings.items() if value != ()}
    return _call(f"data = engine.{type(edit).__name__}", [], wanted) + ".apply(data)"


def _validating(
    files: list[str], scheme: Scheme, refit: bool, score: str | None
) -> list[list[str]]:
    return [
        ["models = [", *(f"    engine.read_model({name!r})," for name in files), "]"],
        [
            _call("scheme = engine.Scheme", [], scheme.model_dump(exclude_none=True)),
            f"result = engine.cross_validate(data, models, scheme, refit={bool(refit)})",
            f"columns = {_SCORES!r}",
            "print(result.scores[columns].to_string())",
            f"print(result.verdict({'' if score is None else repr(score)}))",
        ],
    ]


def _call(start: str, arguments: list[str], keywords: Mapping[str, Any]) -> str:
    """Settings hold only plain values, whose ``repr`` is a literal."""
    parts = [*arguments, *(f"{name}={value!r}" for name, value in keywords.items())]
    line = f"{start}({', '.join(parts)})"
    return (
        line if len(line) <= _WIDTH else f"{start}(\n" + "".join(f"    {p},\n" for p in parts) + ")"
    )
