"""Forms generated from settings: a widget for each titled field, chosen by the field's type."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from types import NoneType
from typing import Annotated, Any, Literal, get_args, get_origin

import numpy as np
import panel as pn
import panel_material_ui as pmui
import xarray as xr
from pydantic.fields import FieldInfo

from dashboard.widgets import text
from dashboard.widgets.layout import choice, folded
from dashboard.widgets.terms import TermList
from engine import MODELS, KrigeboardError, Model
from engine.covariance.families.shapes import SHAPE_LABELS
from engine.data.dataset import covariate_names
from engine.data.geometry import is_projected
from engine.data.steps import is_numeric
from engine.geography.elevation import with_elevation
from engine.settings import Settings
from engine.trend.inputs import CALENDAR_PARTS

AUTOMATIC, _NONE = "Automatic", "(none)"
_STYLE = {"sizing_mode": "stretch_width", "margin": (8, 0, 2, 0)}

# Material UI hides a placeholder under the label until the field is focused.
_SHOW_PLACEHOLDER = {
    "& label": {"transform": "translate(14px, -9px) scale(0.75)"},
    "& legend": {"maxWidth": "100%"},
    "& label[data-shrink=false] + .MuiInputBase-formControl input::placeholder": {
        "opacity": "0.5 !important"
    },
}


@dataclass(frozen=True)
class _Control:
    """A widget, and the way from its value to the setting's."""

    widget: Any
    read: Callable[[Any], Any] = lambda value: value


class Form(pn.viewable.Viewer):
    """Calls `on_change` with new settings whenever the entries are valid, and else says why not.

    Fields in `shown` are in plain view and the rest are folded away; by default all are shown.
    `models` names those on offer, beside the presets, for a setting that is itself a model.
    """

    def __init__(
        self,
        settings: Settings,
        on_change: Callable[[Any], None],
        data: xr.Dataset | None = None,
        shown: Sequence[str] | None = None,
        omitted: Sequence[str] = (),
        models: Callable[[], Mapping[str, Model]] = dict,
    ) -> None:
        super().__init__()
        self._models = models
        self._settings, self._on_change, self._data = settings, on_change, data
        self._entries: dict[str, Any] = {}
        self._error = text.pane()
        fields = {
            name: field
            for name, field in type(settings).model_fields.items()
            if field.title and name not in omitted
        }
        names = [name for name in (fields if shown is None else shown) if name in fields]
        first, others = self._views(fields, names), [name for name in fields if name not in names]
        rest = [folded("More settings")] * bool(others)

        def unfold(_: Any) -> None:  # widgets are slow to draw, so these wait until they are wanted
            rest[0].objects = rest[0].objects or self._views(fields, others)

        for details in rest:
            details.param.watch(unfold, "collapsed")
        self._layout = pn.Column(*first, *rest, self._error, sizing_mode="stretch_width")

    def __panel__(self) -> pn.Column:
        return self._layout

    def _views(self, fields: dict[str, FieldInfo], names: list[str]) -> list[Any]:
        return [view for name in names if (view := self._view(name, fields[name]))]

    def _view(self, name: str, field: FieldInfo) -> Any:
        value = getattr(self._settings, name)
        control: _Control | None
        if Model in _leaves(field.annotation):
            control = _model_choice(field, value, self._models())
        elif isinstance(value, Settings):
            return Form(value, partial(self._enter, name), self._data)
        elif "terms" in field.metadata:
            form = partial(Form, data=self._data)
            control = _Control(TermList(field.title or "", value, _inputs(self._data), form))
        elif "input" in field.metadata:
            control = _Control(choice(field.title or "", _inputs(self._data), value=value))
        else:
            control = _control(field, value, _covariates_for(field, self._data))
        if control is None:
            return None
        control.widget.param.watch(lambda e: self._enter(name, control.read(e.new)), "value")
        return control.widget

    def _enter(self, name: str, value: Any) -> None:
        self._entries[name] = value
        try:
            self._on_change(self._settings.replace(**self._entries))
        except KrigeboardError as error:
            message = str(error)
            for key, field in type(self._settings).model_fields.items():
                message = message.replace(f"setting '{key}'", f"setting '{field.title}'")
            self._error.object = text.paragraph(message, "error")
        else:
            self._error.object = ""


def _control(field: FieldInfo, value: Any, covariates: Sequence[str]) -> _Control | None:
    kinds = list(_leaves(field.annotation))
    optional, about = (
        NoneType in kinds,
        {"label": field.title, "description": field.description or ""},
    )
    words = [word for kind in kinds if get_origin(kind) is Literal for word in get_args(kind)]
    if get_origin(field.annotation) is dict:
        pairs = (
            f"{name} = {' to '.join(map(_text, np.atleast_1d(ends)))}"
            for name, ends in value.items()
        )
        return _Control(
            pmui.TextInput(value="; ".join(pairs), size="small", **about, **_STYLE), parse_pairs
        )
    if "covariate" in kinds and not _holds_many(field.annotation):
        names = list(dict.fromkeys([_NONE, *covariates, str(value or _NONE)]))
        widget = choice(
            field.title or "", names, value=str(value or _NONE), description=field.description
        )
        return _Control(widget, lambda name: None if name == _NONE else name)
    if "covariate" in kinds:
        return _covariate_list(about, value, covariates, optional)
    if bool in kinds:
        return _Control(pmui.Checkbox(value=value, size="small", margin=(0, 0, 0, 8), **about))
    if words and not {int, float, str} & set(kinds):
        labels = _extra(field).get("labels", {})
        options = {labels.get(str(word)) or _word(word): word for word in [None] * optional + words}
        # The list holds the words themselves, since it would show a value of None as blank.
        current = next(text for text, word in options.items() if word == value)
        widget = choice(
            field.title or "", list(options), value=current, description=field.description
        )
        return _Control(widget, options.get)
    if not {int, float, str} & set(kinds):
        return None
    is_list = get_origin(field.annotation) is tuple
    shown = "; ".join(map(_text, value)) if is_list else _text(value)
    widget = pmui.TextInput(
        value=shown,
        placeholder=AUTOMATIC if optional else "",
        size="small",
        sx=_SHOW_PLACEHOLDER,
        **about,
        **_STYLE,
    )
    if is_list:
        return _Control(widget, lambda entry: [w.strip() for w in entry.split(";") if w.strip()])
    return _Control(widget, lambda entry: entry.strip() or (None if optional else field.default))


def parse_pairs(entry: str) -> dict[str, str | list[str]]:
    """Names with a value or a range each, still as text.

    >>> parse_pairs("nugget = 0; joint.range = 5 to 50")
    {'nugget': '0', 'joint.range': ['5', '50']}
    """
    pairs = (part.rpartition("=") for part in entry.split(";") if part.strip())
    ends = {
        (name or value).strip(): [end.strip() for end in value.split(" to ")]
        for name, _, value in pairs
    }
    return {name: values if values[1:] else values[0] for name, values in ends.items()}


def _covariate_list(
    about: dict[str, Any], value: Any, covariates: Sequence[str], optional: bool
) -> _Control:
    """Names that the data lack stay on offer, so that they can be taken off."""
    marker = f"({AUTOMATIC.lower()})"
    chosen = [marker] if value is None else list(value)
    options = list(dict.fromkeys([marker] * optional + [*covariates, *chosen]))
    widget = pmui.MultiChoice(options=options, value=chosen, **about, **_STYLE)
    return _Control(
        widget, lambda names: None if names == [marker] else [n for n in names if n != marker]
    )


def _model_choice(field: FieldInfo, value: Any, candidates: Mapping[str, Model]) -> _Control:
    """A model that is chosen is copied, and does not follow later changes to the candidate."""
    chosen = list(value) if isinstance(value, tuple) else [value] * (value is not None)
    models = {kind.title: kind() for kind in MODELS.values()} | dict(candidates)
    models |= {model.name or model.title: model for model in chosen}
    names = [model.name or model.title for model in chosen]
    if _holds_many(field.annotation):
        about = {"label": field.title, "description": field.description or ""}
        many = pmui.MultiChoice(options=list(models), value=names, **about, **_STYLE)
        return _Control(many, lambda names: [models[name] for name in names])
    one = choice(
        field.title or "", [_NONE, *models], value=[*names, _NONE][0], description=field.description
    )
    return _Control(one, models.get)


def _inputs(data: xr.Dataset | None) -> list[str]:
    """What a term can be of."""
    if data is None:
        return ["time"]
    plane = ["x", "y"] if is_projected(data) else ["lon", "lat"]
    parts = () if is_numeric(data["time"].values) else CALENDAR_PARTS
    return list(dict.fromkeys([*covariate_names(with_elevation(data)), "time", *plane, *parts]))


def _covariates_for(field: FieldInfo, data: xr.Dataset | None) -> list[str]:
    if data is None:
        return []
    axis, data = _extra(field).get("varies_by"), with_elevation(data)
    return [name for name in covariate_names(data) if axis is None or data[name].dims == (axis,)]


def _holds_many(annotation: Any) -> bool:
    return any(get_origin(part) is tuple for part in (annotation, *get_args(annotation)))


def _leaves(annotation: Any) -> Iterator[Any]:
    """The plain types, literals and markers within unions and tuples."""
    if get_origin(annotation) in (None, Literal):
        yield annotation
    elif get_origin(annotation) is Annotated and "covariate" in get_args(annotation):
        yield "covariate"
    elif get_origin(annotation) is not dict:
        for argument in get_args(annotation):
            yield from _leaves(argument)


def _extra(field: FieldInfo) -> dict[str, Any]:
    return field.json_schema_extra if isinstance(field.json_schema_extra, dict) else {}


def _word(word: Any) -> str:
    if word in (None, "auto"):
        return AUTOMATIC
    return SHAPE_LABELS.get(word) or (word if len(str(word)) < 3 else str(word).capitalize())


def _text(value: Any) -> str:
    return "" if value is None else f"{value:.10g}" if isinstance(value, float) else str(value)
