"""The names that the study format uses, and the classes and fields that they stand for.

The names in the file never change. When a class or a field is renamed, its entry here maps the
file's name to the new one.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from pydantic import BaseModel

from engine.covariance.empirical.variogram import Bins
from engine.data.edits import Aggregate, Edit, Exclude, Subset
from engine.data.units import Parameter
from engine.errors import InputError
from engine.folds.scheme import Scheme
from engine.io.options import ReadOptions
from engine.models import BUILT_IN, distributions
from engine.models.contract import Model
from engine.models.registry import MODELS, make_model
from engine.study.container import Record
from engine.study.own_models import UnavailableModel, stand_in
from engine.study.search_result import LeaderboardRow, SearchResult
from engine.study.study import Estimates, Story


@dataclass(frozen=True)
class RecordSchema:
    """How a class is stored as a JSON record.

    `fields` maps each name in the file to a field of the class `kind`. `absent` has the values of
    entries that a file may lack.
    """

    kind: Any
    fields: Mapping[str, str]
    absent: Record = field(default_factory=dict)

    def pack(self, item: object) -> Record:
        """The entries of a record."""
        return {name: getattr(item, attribute) for name, attribute in self.fields.items()}

    def unpack(self, record: Record) -> Any:
        """The object that a record describes."""
        record = self.absent | record
        return self.kind(**{attribute: record[name] for name, attribute in self.fields.items()})


def _schema(kind: type, same: str = "", /, **renamed: str) -> RecordSchema:
    """A schema from the space-separated names that file and class share, and those that differ."""
    return RecordSchema(kind, {name: name for name in same.split()} | renamed)


DISTRIBUTIONS = {
    "mean-only": _schema(distributions.MeanOnly, centre="location"),
    "normal": _schema(distributions.Normal, centre="location", scale_squared="squared_scale"),
    "student": _schema(
        distributions.Student, "freedom", centre="location", scale_squared="squared_scale"
    ),
    "log-normal": _schema(
        distributions.LogNormal, "shift", centre="location", scale_squared="squared_scale"
    ),
    "box-cox-normal": _schema(
        distributions.PowerNormal, "power shift", centre="location", scale_squared="squared_scale"
    ),
    "negative-binomial": _schema(distributions.Counts, "size", centre="rate"),
    "binomial": _schema(distributions.Binomial, "trials", probability="chance"),
    "negative-binomial-log-normal": _schema(
        distributions.MixedCounts, "size", centre="location", scale_squared="squared_scale"
    ),
    "binomial-logit-normal": _schema(
        distributions.MixedBinomial, "trials", centre="location", scale_squared="squared_scale"
    ),
    "gamma": _schema(distributions.Gamma, "shape", centre="location"),
    "hurdle-gamma": _schema(distributions.Hurdle, "shape", probability="chance", centre="location"),
    "tabulated": _schema(
        distributions.Tabulated, "quantiles", centre="location", scale_squared="squared_scale"
    ),
    "tabulated-counts": _schema(
        distributions.TabulatedCounts, "quantiles", centre="location", scale_squared="squared_scale"
    ),
}
EDITS = {
    "subset": _schema(Subset, "start end sites attribute low high levels"),
    "exclude": _schema(Exclude, "sites values"),
    "aggregate": _schema(Aggregate, "step statistic completeness"),
}
SCHEME = replace(
    _schema(
        Scheme, "name folds seed min_separation buffer gap_length horizon groups other_variables"
    ),
    absent={"other_variables": None},
)
STORY = replace(
    _schema(Story, "title headline notes hidden_slides score keeps_rmse limit"),
    absent={"headline": "", "keeps_rmse": False},
)
BINS = replace(
    _schema(Bins, "width cutoff max_lag edges lag_edges robust direction tolerance most_sites"),
    absent={"most_sites": 2_500},
)
READ_OPTIONS = replace(
    _schema(
        ReadOptions,
        "variable units crs coordinate_unit date_order decimal encoding missing duplicates step "
        "completeness cell_size level unplaced columns non_detects invalid header bounds "
        "wild_values",
    ),
    absent={
        "non_detects": "half",
        "invalid": (),
        "header": (),
        "bounds": (None, None),
        "wild_values": "keep",
    },
)
# No setting can have this name, which is not an identifier.
_OWN_MODEL_KEY = "own-model"
_LEADERBOARD_ROW = _schema(LeaderboardRow, "name rmse mae weight status")
_PARAMETER = _schema(Parameter, "name label value unit standard_error", interval95="interval")


def name_in(schemas: Mapping[str, RecordSchema], item: object) -> str:
    """What the format calls an object's class."""
    for name, schema in schemas.items():
        if type(item) is schema.kind:
            return name
    raise InputError(f"A study cannot hold a {type(item).__name__}.")


def pack_edit(edit: Edit) -> Record:
    """An edit with its ``kind``."""
    name = name_in(EDITS, edit)
    return {"kind": name, **EDITS[name].pack(edit)}


def unpack_edit(record: Record) -> Edit:
    """The inverse of `pack_edit`."""
    edit: Edit = EDITS[record["kind"]].unpack(record)
    return edit


def pack_settings(value: Any) -> Any:
    """A model as in its TOML file, but with every setting, since a default may change."""
    if isinstance(value, BaseModel):
        return (_model_header(value) if isinstance(value, Model) else {}) | pack_settings(
            dict(value)
        )
    if isinstance(value, Mapping):
        return {str(key): pack_settings(item) for key, item in value.items()}
    return [pack_settings(item) for item in value] if isinstance(value, tuple | list) else value


def _model_header(model: Model) -> Record:
    """The preset, and for a user's own model what is needed to show it without its class."""
    if any(model.preset == built_in.preset for built_in in BUILT_IN):
        return {"preset": model.preset}
    description = {"title": getattr(model, "title", model.preset), "complexity": model.complexity}
    settings = model.saved_settings if isinstance(model, UnavailableModel) else {}
    return {"preset": model.preset, _OWN_MODEL_KEY: description, **settings}


def _with_own_models(entry: Any) -> Any:
    """Settings in which each user's model is built from its class, or else has a stand-in."""
    if isinstance(entry, list):
        return [_with_own_models(item) for item in entry]
    if not isinstance(entry, dict):
        return entry
    if _OWN_MODEL_KEY in entry and entry["preset"] not in MODELS:
        settings = {
            key: item for key, item in entry.items() if key not in ("preset", _OWN_MODEL_KEY)
        }
        description = entry[_OWN_MODEL_KEY]
        return stand_in(
            str(entry["preset"]),
            str(description["title"]),
            int(description["complexity"]),
            settings,
        )
    return {key: _with_own_models(item) for key, item in entry.items() if key != _OWN_MODEL_KEY}


def unpack_model(record: Record) -> Model:
    """The model that a record describes. A setting that is renamed must be translated here."""
    try:
        model = _with_own_models(record)
        return model if isinstance(model, Model) else make_model(**model)
    except InputError as error:
        raise InputError(
            f"The study has a model that this Krigeboard cannot use, perhaps from a newer one. "
            f"{error}"
        ) from None


def pack_parameters(parameters: tuple[Parameter, ...]) -> list[Record]:
    """The rows of a parameter table."""
    return [_PARAMETER.pack(row) for row in parameters]


def unpack_parameters(records: list[Record]) -> tuple[Parameter, ...]:
    """The inverse of `pack_parameters`."""
    return tuple(
        _PARAMETER.unpack({**row, "interval95": row["interval95"] and tuple(row["interval95"])})
        for row in records
    )


def pack_estimates(estimates: Estimates) -> Record:
    """A fit's estimates as a record."""
    return {
        "parameters": pack_parameters(estimates.parameters),
        "objective": estimates.objective,
        "objective_name": estimates.objective_name,
        "criteria": estimates.criteria,
        "converged": estimates.converged,
        "notes": estimates.notes,
    }


def unpack_estimates(record: Record) -> Estimates:
    """The inverse of `pack_estimates`."""
    return Estimates(
        parameters=unpack_parameters(record["parameters"]),
        objective=record["objective"],
        objective_name=record["objective_name"],
        criteria=dict(record["criteria"]),
        converged=bool(record["converged"]),
        notes=texts(record["notes"]),
    )


def pack_search(search: SearchResult) -> Record:
    """A search's result as a record."""
    return {
        "leaderboard": [_LEADERBOARD_ROW.pack(row) for row in search.rows],
        "members": [
            {"model": pack_settings(model), "weight": weight} for model, weight in search.members
        ],
        "notes": search.notes,
    }


def unpack_search(record: Record) -> SearchResult:
    """The inverse of `pack_search`."""
    rows = map(_LEADERBOARD_ROW.unpack, record["leaderboard"])
    return SearchResult(
        rows=tuple(
            LeaderboardRow(str(r.name), float(r.rmse), float(r.mae), float(r.weight), str(r.status))
            for r in rows
        ),
        members=tuple((unpack_model(m["model"]), float(m["weight"])) for m in record["members"]),
        notes=texts(record["notes"]),
    )


def texts(entries: list[str]) -> tuple[str, ...]:
    """A record's list of sentences or names."""
    return tuple(map(str, entries))
