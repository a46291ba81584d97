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
_HEADER = '"""Written by Krigeboard. Run it beside the files that it names."""'
_SCORES = ["n", "rmse", "mae", "bias", "correlation", "r2", "crps", "coverage95"]


def as_code(study: Study) -> dict[str, str]:
    """Write a study as a Python script and a TOML file for each model.

    The script loads the data, applies the edits and repeats the study's validation, or else runs
    the planned one. If the study does not say which files it came from, the script reads the data
    from `study.nc`, which you save beside it.

    Parameters
    ----------
    study : Study
        The study to reproduce.

    Returns
    -------
    dict of str to str
        The text of each file by its name: `analysis.py`, and the model files. Nothing is written.

    Examples
    --------
    >>> import engine
    >>> models = {"cubic": engine.make_model("idw", power=3)}
    >>> files = engine.as_code(engine.Study(engine.load("midwest-ozone"), models=models))
    >>> list(files)
    ['analysis.py', '1-idw.toml']
    >>> files["1-idw.toml"].splitlines()[:2]
    ['preset = "idw"', 'name = "cubic"']
    """
    validation, (scheme, refit), models = study.validation, study.plan, study.chosen
    if validation is not None:
        scheme, refit, models = validation.setup.scheme, validation.refit, dict(validation.models)
    files = {
        f"{number}-{model.preset}.toml": model_file(model.replace(name=name))
        for number, (name, model) in enumerate(models.items(), start=1)
    }
    paragraphs = [
        [_HEADER],
        ["import engine"],
        [*_load_lines(study.origin), *map(_edit_line, study.edits)],
    ]
    if files:
        paragraphs += _validation_paragraphs(list(files), scheme, refit, study.story.asked_score)
    else:
        paragraphs.append(["print(engine.summarise(data))"])
    return {SCRIPT: "\n\n".join("\n".join(lines) for lines in paragraphs) + "\n", **files}


def model_file(model: Model) -> str:
    """The TOML text from which `read_model` builds this model. Automatic settings are left out."""
    return tomli_w.dumps(model.to_settings())


def _load_lines(origin: Origin) -> list[str]:
    if not origin.files:
        return [f"data = engine.open_study({STUDY_FILE!r}).unedited"]
    options = origin.options.model_dump(exclude_defaults=True)
    options |= {} if origin.sites is None else {"sites": origin.sites}
    lines = [_format_call("data = engine.load", [*map(repr, origin.files)], options)]
    if origin.holdout:
        names = ["data", *map(repr, origin.holdout)]
        lines += [_format_call("holdout = engine.load_holdout", names, options)]
        lines += ["data = engine.add_holdout(data, holdout)"]
    return lines


def _edit_line(edit: Edit) -> str:
    settings = edit.model_dump(exclude_none=True)
    keywords = {key: value for key, value in settings.items() if value != ()}
    return _format_call(f"data = engine.{type(edit).__name__}", [], keywords) + ".apply(data)"


def _validation_paragraphs(
    files: list[str], scheme: Scheme, refit: bool, score: str | None
) -> list[list[str]]:
    return [
        ["models = [", *(f"    engine.read_model({name!r})," for name in files), "]"],
        [
            _format_call("scheme = engine.Scheme", [], scheme.model_dump(exclude_none=True)),
            f"result = engine.cross_validate(data, models, scheme, refit={bool(refit)})",
            f"columns = {_SCORES!r}",
            "print(result.scores[columns].to_string())",
            f"print(result.verdict({'' if score is None else repr(score)}))",
        ],
    ]


def _format_call(start: str, arguments: list[str], keywords: Mapping[str, Any]) -> str:
    """Settings hold only plain values, whose ``repr`` is a literal."""
    parts = [*arguments, *(f"{name}={value!r}" for name, value in keywords.items())]
    line = f"{start}({', '.join(parts)})"
    return (
        line if len(line) <= _WIDTH else f"{start}(\n" + "".join(f"    {p},\n" for p in parts) + ")"
    )
