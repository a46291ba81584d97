"""The format's names for things, and the classes and fields that stand for them today.

The names on the left are a promise. When a class or a field is renamed, only the right changes.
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
from engine.models import distributions
from engine.models.contract import Model
from engine.models.registry import make_model
from engine.study.container import Record
from engine.study.study import Estimates, Story


@dataclass(frozen=True)
class Form:
    """A class, and its field for each name in the file. `absent` has values for entries that a
    file may lack.
    """

    kind: Any
    fields: Mapping[str, str]
    absent: Record = field(default_factory=dict)

    def pack(self, item: object) -> Record:
        """The entries of a record."""
        return {name: getattr(item, own) for name, own in self.fields.items()}

    def unpack(self, record: Record) -> Any:
        """The object that a record describes."""
        record = self.absent | record
        return self.kind(**{own: record[name] for name, own in self.fields.items()})


def _form(kind: type, same: str = "", /, **renamed: str) -> Form:
    return Form(kind, {name: name for name in same.split()} | renamed)


DISTRIBUTIONS = {
    "mean-only": _form(distributions.MeanOnly, centre="location"),
    "normal": _form(distributions.Normal, centre="location", scale_squared="squared_scale"),
    "student": _form(
        distributions.Student, "freedom", centre="location", scale_squared="squared_scale"
    ),
    "log-normal": _form(
        distributions.LogNormal, "shift", centre="location", scale_squared="squared_scale"
    ),
    "box-cox-normal": _form(
        distributions.PowerNormal, "power shift", centre="location", scale_squared="squared_scale"
    ),
    "negative-binomial": _form(distributions.Counts, "size", centre="rate"),
    "binomial": _form(distributions.Binomial, "trials", probability="chance"),
    "gamma": _form(distributions.Gamma, "shape", centre="location"),
}
EDITS = {
    "subset": _form(Subset, "start end sites attribute low high levels"),
    "exclude": _form(Exclude, "sites values"),
    "aggregate": _form(Aggregate, "step statistic completeness"),
}
SCHEME = _form(Scheme, "name folds seed min_separation buffer gap_length horizon groups")
STORY = replace(
    _form(Story, "title headline notes hidden_slides score keeps_rmse limit"),
    absent={"headline": "", "keeps_rmse": False},
)
BINS = replace(
    _form(Bins, "width cutoff max_lag edges lag_edges robust direction tolerance most_sites"),
    absent={"most_sites": 2_500},
)
READ_OPTIONS = _form(
    ReadOptions,
    "variable units crs coordinate_unit date_order decimal encoding missing duplicates step "
    "completeness cell_size level unplaced columns",
)
_PARAMETER = _form(Parameter, "name label value unit standard_error", interval95="interval")


def name_in(forms: Mapping[str, Form], item: object) -> str:
    """What the format calls an object's class."""
    for name, form in forms.items():
        if type(item) is form.kind:
            return name
    raise InputError(f"A study cannot hold a {type(item).__name__}.")


def pack_edit(edit: Edit) -> Record:
    """An edit with its ``kind``."""
    name = name_in(EDITS, edit)
    return {"kind": name, **EDITS[name].pack(edit)}


def unpack_edit(record: Record) -> Edit:
    """The inverse of :func:`pack_edit`."""
    edit: Edit = EDITS[record["kind"]].unpack(record)
    return edit


def pack_settings(value: Any) -> Any:
    """A model as in its TOML file, but with every setting, since a default may change."""
    if isinstance(value, BaseModel):
        preset = {"preset": value.preset} if isinstance(value, Model) else {}
        return preset | pack_settings(dict(value))
    if isinstance(value, Mapping):
        return {str(key): pack_settings(item) for key, item in value.items()}
    return [pack_settings(item) for item in value] if isinstance(value, tuple | list) else value


def unpack_model(record: Record) -> Model:
    """Settings that are renamed after a release are translated here."""
    try:
        return make_model(**record)
    except InputError as error:
        raise InputError(
            f"The study has a model that this Krigeboard cannot use, perhaps from a newer one. "
            f"{error}"
        ) from None


def pack_parameters(parameters: tuple[Parameter, ...]) -> list[Record]:
    """The rows of a parameter table."""
    return [_PARAMETER.pack(row) for row in parameters]


def unpack_parameters(records: list[Record]) -> tuple[Parameter, ...]:
    """The inverse of :func:`pack_parameters`."""
    return tuple(
        _PARAMETER.unpack({**row, "interval95": row["interval95"] and tuple(row["interval95"])})
        for row in records
    )


def pack_estimates(estimates: Estimates) -> Record:
    """What a fit found."""
    return {
        "parameters": pack_parameters(estimates.parameters),
        "objective": estimates.objective,
        "objective_name": estimates.objective_name,
        "criteria": estimates.criteria,
        "converged": estimates.converged,
        "notes": estimates.notes,
    }


def unpack_estimates(record: Record) -> Estimates:
    """The inverse of :func:`pack_estimates`."""
    return Estimates(
        parameters=unpack_parameters(record["parameters"]),
        objective=record["objective"],
        objective_name=record["objective_name"],
        criteria=dict(record["criteria"]),
        converged=bool(record["converged"]),
        notes=texts(record["notes"]),
    )


def texts(entries: list[str]) -> tuple[str, ...]:
    """A record's list of sentences or names."""
    return tuple(map(str, entries))
