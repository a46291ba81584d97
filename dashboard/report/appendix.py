"""The report's technical appendix."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from importlib.metadata import version
from platform import python_version

import xarray as xr

from dashboard.data_summary import summary_rows
from dashboard.widgets import text
from dashboard.wording import (
    EXCEEDANCE_LABELS,
    leaderboard_rows,
    length_text,
    parameter_rows,
    score_rows,
)
from engine import Comparison, Model, Validation, Verdict, summarise
from engine.analysis.descriptions import changed_settings, model_labels
from engine.analysis.findings import Findings
from engine.analysis.words import spaced
from engine.data.dataset import is_survey
from engine.data.units import format_number
from engine.folds.scheme import QUESTIONS, SCHEMES, SETTINGS, SURVEY_QUESTION
from engine.study.fingerprint import fingerprint
from engine.study.study import Study
from engine.validation.references import BASELINES
from engine.validation.scores import SCORE_INFO, SCORES

_PACKAGES = (
    "krigeboard",
    "numpy",
    "scipy",
    "pandas",
    "xarray",
    "numba",
    "statsmodels",
    "scikit-learn",
)
_MAX_SETTING_LENGTH, _SCORES_PER_TABLE = 400, 4
_CREDITS = (
    "Outlines: Natural Earth and the US Census Bureau. Towns: GeoNames (CC BY 4.0). Terrain: "
    "Mapzen's tiles, from USGS, NOAA, Copernicus and national mapping agencies, by way of pvlib."
)


def appendix(findings: Findings) -> Iterator[tuple[str, str]]:
    """Each section's title and markup. Models go by what they do, not by their names."""
    study, comparison = findings.study, findings.comparison
    remarks = [
        *study.exclusions,
        *filter(None, map(_without_option_hints, study.data.attrs["warnings"])),
    ]
    rows = [("Source", study.source or "–"), *summary_rows(summarise(study.data))]
    yield "Data", text.table(rows) + text.paragraphs(remarks or ["Nothing was excluded."])
    if findings.surface is not None and findings.question == "place":
        yield "Map", _map_section(findings.surface, study.data)
    models = study.models if study.validation is None else study.validation.models
    labels = model_labels(models, study.data)
    if study.validation is not None and comparison is not None:
        validation = _relabelled(study.validation, labels)
        verdict = Verdict.of(validation, comparison.score)
        words = spaced(verdict.headline, verdict.certainty, verdict.persistence, verdict.intervals)
        yield "Validation", _scheme_section(validation) + text.paragraph(words)
        yield (
            "Scores",
            _scores_section(validation, validation.compare(comparison.score), study.story.limit),
        )
    for name, model in models.items():
        yield f"Method: {labels[name]}", _model_section(study, name, model)
    rows = [("python", python_version()), *((name, version(name)) for name in _PACKAGES)]
    yield (
        "Software and fingerprint",
        text.table([*rows, ("SHA-256 of the data", fingerprint(study.data))]),
    )


def _without_option_hints(remark: str) -> str:
    """A remark on reading the data, without the sentences that tell the analyst what to set."""
    sentences = re.split(r"(?<=\.) (?=[A-Z])", remark)
    return " ".join(sentence for sentence in sentences if not re.search(r"--[a-z]", sentence))


def _relabelled(validation: Validation, labels: Mapping[str, str]) -> Validation:
    return replace(
        validation,
        models={labels[name]: model for name, model in validation.models.items()},
        results=tuple(replace(result, model=labels[result.model]) for result in validation.results),
    )


def _map_section(surface: xr.Dataset, data: xr.Dataset) -> str:
    size = f" of {length_text(surface.attrs['cell_size'])}" if "cell_size" in surface.attrs else ""
    rows = [
        *([] if is_survey(data) else [("Period", surface.attrs["period"])]),
        ("Cells", f"{surface.sizes['site']:,}{size}"),
        ("Beyond the network", f"{float(surface['extrapolated'].mean()):.0%} of the cells"),
    ]
    return text.table(rows) + text.paragraph(_CREDITS if "lon" in surface.coords else "", "hint")


def _scheme_section(validation: Validation) -> str:
    scheme = validation.setup.scheme
    settings = [(name, getattr(scheme, name)) for name in SETTINGS[scheme.name] if name != "seed"]
    return text.table(
        [
            (
                "Question",
                SURVEY_QUESTION
                if is_survey(validation.setup.data)
                else QUESTIONS[scheme.question][0],
            ),
            ("Left out", SCHEMES[scheme.name]),
            ("Number of folds", f"{validation.n_folds:,}"),
            ("Refitted in each fold", "yes" if validation.refit else "no"),
            ("Seed", str(scheme.seed)),
            *(
                (type(scheme).model_fields[name].title or name, str(value))
                for name, value in settings
                if value is not None
            ),
        ]
    )


def _scores_section(validation: Validation, comparison: Comparison, limit: float | None) -> str:
    unit = validation.setup.data["value"].attrs["units"]
    labels = {n: m.label for n, m in SCORE_INFO.items()}
    parts = [
        list(SCORES[start : start + _SCORES_PER_TABLE])
        for start in range(0, len(SCORES), _SCORES_PER_TABLE)
    ]
    tables = [_table("", [[row[0], *row[-3:]] for row in leaderboard_rows(validation)])]
    tables += [_table("", score_rows(validation.scores[part], labels, unit)) for part in parts]
    if len(comparison.table) > 1:
        rows = [
            [str(name), *(format_number(value, 3) for value in row.iloc[1:4])]
            for name, row in comparison.table.iterrows()
        ]
        title = f"Excess over the lowest {labels[comparison.score]}, with its 95% interval"
        tables.append(_table(title, [["Model", "Excess", "From", "To"], *rows]))
    if validation.compared:
        skill = validation.skill().dropna(axis=1, how="all")
        tables.append(_table("Skill against simple rules", score_rows(skill, BASELINES, unit)))
    if validation.compared and limit is not None:
        table = validation.exceedance(limit).drop(columns="correct_rejections")
        tables.append(
            _table(f"Exceedance of {limit:g} {unit}", score_rows(table, EXCEEDANCE_LABELS, unit))
        )
    meanings = (f"{meaning.label}. {meaning.words}" for meaning in SCORE_INFO.values())
    return "".join(tables) + text.paragraphs(meanings, "hint")


def _table(title: str, rows: list[list[str]]) -> str:
    header, *body = rows
    return text.paragraph(title, "caption") + text.table(
        body, header=header, numbers=range(1, len(header))
    )


def _model_section(study: Study, name: str, model: Model) -> str:
    settings = (
        f"{title}: {entry[:_MAX_SETTING_LENGTH]}{'…' if entry[_MAX_SETTING_LENGTH:] else ''}."
        for title, entry in changed_settings(model)
    )
    top = text.paragraph(f"{model.title}. {model.description_for(study.data)}")
    top += text.paragraph(" ".join(settings), "hint")
    if name in study.estimates and study.models.get(name) == model:
        estimates = study.estimates[name]
        table = text.table(
            parameter_rows(estimates), header=["Fitted to all values", "", ""], numbers=[1]
        )
        return top + (table if estimates.parameters else "")
    results = [r for r in study.validation.results if r.model == name] if study.validation else []
    rows = {row.name: row for result in results for row in result.parameters}
    if not rows or study.validation is None:
        return top
    folds, lines = study.validation.estimates(name), []
    for key, row in rows.items():
        values = folds[key].dropna()
        is_text = isinstance(row.value, str)
        typical = str(values.mode().iloc[0]) if is_text else format_number(values.median())
        spread = (
            ""
            if is_text
            else f"{format_number(values.min(), 3)} to {format_number(values.max(), 3)}"
        )
        lines.append([row.label, typical, spread, row.unit])
    return top + text.table(lines, header=["Over the folds", "Median", "Range", ""], numbers=[1, 2])
