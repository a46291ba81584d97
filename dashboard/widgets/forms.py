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

from dashboard.control_names import name_controls
from dashboard.widgets import text
from dashboard.widgets.layout import collapsible, dropdown
from dashboard.widgets.terms import TermList, set_objects
from engine import MODELS, KrigeboardError, Model
from engine.covariance.families.shapes import SHAPE_LABELS
from engine.data.dataset import covariate_names, is_survey
from engine.data.space.geometry import is_projected
from engine.data.time.steps import is_numeric
from engine.geography.elevation import with_elevation
from engine.settings import Settings
from engine.trend.inputs import CALENDAR_PARTS

AUTOMATIC, _NONE, _AUTOMATIC_ENTRY = "Automatic", "(none)", "(automatic)"
_STYLE = {"sizing_mode": "stretch_width", "margin": (8, 0, 2, 0)}

# Material UI hides a placeholder under the label until the field is focused.
_SHOW_PLACEHOLDER = {
    "& label": {"transform": "translate(14px, -9px) scale(0.75)"},
    "& legend": {"maxWidth": "100%"},
    "& label[data-shrink=false] + .MuiInputBase-formControl input::placeholder": {
        "opacity": "0.5 !important"
    },
}


# By setting, the choices that only data in time can use.
_TIME_CHOICES: dict[str, tuple[str | int, ...]] = {
    "weights": (9, 13),
    "errors": ("separable", "product-sum", "metric", "sum-metric"),
    "neighbourhood": ("staged", "past"),
}


@dataclass(frozen=True)
class _Control:
    """How to show one setting.

    `make(**state)` is the widget, and `state` holds those of its parameters that can change later.
    `read` converts the widget's value to the setting's.
    """

    make: Callable[..., Any]
    state: dict[str, Any]
    read: Callable[[Any], Any] = lambda value: value


class Form(pn.viewable.Viewer):
    """A form for an object of settings.

    It calls `on_change` with new settings whenever the entries are valid, and otherwise shows the
    error. Fields in `shown` are in plain view and the rest are collapsed; by default all are shown.
    `models` gives the models on offer, besides the presets, for a setting that is itself a model.

    When the settings change elsewhere, call `update`. A new form in this one's place would lose
    whatever is being typed.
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
        self._settings, self._on_change, self._data = settings, on_change, data
        self._shown, self._omitted, self._models = shown, omitted, models
        self._refused: dict[str, Any] = {}  # entries that are not yet part of valid settings
        self._widgets: dict[str, Any] = {}
        self._controls: dict[str, _Control] = {}
        self._is_showing = False
        self._error = text.pane()
        self._more: pmui.Details | None = None
        self._layout = pn.Column(sizing_mode="stretch_width")
        self._arrange()

    def __panel__(self) -> pn.Column:
        return self._layout

    def update(
        self,
        settings: Settings,
        shown: Sequence[str] | None = None,
        omitted: Sequence[str] | None = None,
    ) -> None:
        """Show other settings, perhaps of another class, without calling `on_change`.

        Only the widgets of settings that differ are written to, so entries in the others stay.
        `shown` and `omitted` are as before unless they are given.
        """
        before, self._settings = self._settings, settings
        self._shown = self._shown if shown is None else shown
        self._omitted = self._omitted if omitted is None else omitted
        fields, earlier_fields = self._fields(), type(before).model_fields
        self._is_showing = True
        try:
            for name in list(self._widgets):
                if name in fields and _is_same_field(fields[name], earlier_fields[name]):
                    self._write(name, getattr(settings, name) != getattr(before, name))
                else:
                    for entries in (self._widgets, self._controls, self._refused):
                        entries.pop(name, None)
        finally:
            self._is_showing = False
        if not self._refused:
            self._error.object = ""
        self._arrange()

    def _fields(self) -> dict[str, FieldInfo]:
        has_one_time = self._data is not None and is_survey(self._data)
        return {
            name: field
            for name, field in type(self._settings).model_fields.items()
            if field.title
            and name not in self._omitted
            and not (has_one_time and _extra(field).get("needs_time"))
        }

    def _arrange(self, *_: Any) -> None:
        fields = self._fields()
        names = [n for n in (fields if self._shown is None else self._shown) if n in fields]
        others = [name for name in fields if name not in names]
        if others and self._more is None:
            self._more = collapsible("More settings")
            self._more.param.watch(self._arrange, "collapsed")
        # Widgets are slow to draw, so the collapsed ones wait until they are wanted.
        if self._more is not None and (self._more.objects or not self._more.collapsed):
            set_objects(self._more, self._views(others))
        more = [self._more] if others else []
        set_objects(self._layout, [*self._views(names), *more, self._error])

    def _views(self, names: list[str]) -> list[Any]:
        for name in names:
            if name not in self._widgets:
                self._add_widget(name)
        return [self._widgets[name] for name in names if name in self._widgets]

    def _add_widget(self, name: str) -> None:
        def entered(event: Any) -> None:
            if not self._is_showing and self._widgets.get(name) is event.obj:
                if (alone := _without_contradiction(event.new)) is not event.new:
                    self._widgets[name].value = alone  # which is entered in turn
                else:
                    self._set_field(name, self._controls[name].read(event.new))

        if (control := self._control(name)) is not None:
            self._controls[name], self._widgets[name] = control, control.make(**control.state)
            self._widgets[name].param.watch(entered, "value")
        elif isinstance(value := getattr(self._settings, name), Settings):
            self._widgets[name] = Form(value, partial(self._set_field, name), self._data)

    def _write(self, name: str, has_changed: bool) -> None:
        widget = self._widgets[name]
        if has_changed:
            self._refused.pop(name, None)
        if name in self._refused:
            return
        if isinstance(widget, Form):
            widget.update(getattr(self._settings, name))
        elif (control := self._control(name)) is not None and (
            has_changed or control.state.get("options") != self._controls[name].state.get("options")
        ):
            self._controls[name] = control
            widget.param.update(**control.state)

    def _control(self, name: str) -> _Control | None:
        field, value = type(self._settings).model_fields[name], getattr(self._settings, name)
        data, title = self._data, field.title or ""
        if Model in _leaf_types(field.annotation):
            return _model_choice(field, value, self._models(), data)
        if isinstance(value, Settings):
            return None
        if "terms" in field.metadata:
            terms = partial(TermList, title, inputs=_inputs(data), form=partial(Form, data=data))
            return _Control(terms, {"value": value})
        if "input" in field.metadata:
            return _Control(partial(dropdown, title), {"options": _inputs(data), "value": value})
        hidden = _TIME_CHOICES.get(name, ()) if data is not None and is_survey(data) else ()
        return _plain_control(field, value, _covariates_for(field, data), hidden)

    def _set_field(self, name: str, value: Any) -> None:
        before, entries = self._settings, {**self._refused, name: value}
        try:
            self._settings, self._refused = before.replace(**entries), {}
            self._on_change(self._settings)
        except KrigeboardError as error:
            self._settings, self._refused = before, entries
            message = name_controls(str(error))
            for key, field in type(before).model_fields.items():
                message = message.replace(f"setting '{key}'", f"setting '{field.title or key}'")
            self._error.object = text.paragraph(message, "error")
        else:
            self._error.object = ""


def _is_same_field(first: FieldInfo, second: FieldInfo) -> bool:
    """Whether one widget serves both fields."""
    aspects = ("title", "description", "annotation")
    return all(getattr(first, aspect) == getattr(second, aspect) for aspect in aspects)


def _plain_control(
    field: FieldInfo, value: Any, covariates: Sequence[str], hidden: Sequence[object]
) -> _Control | None:
    """The control for numbers, text or choices. It offers no `hidden` choice but the present."""
    kinds = list(_leaf_types(field.annotation))
    optional = NoneType in kinds
    literals = [
        literal for kind in kinds if get_origin(kind) is Literal for literal in get_args(kind)
    ]
    if get_origin(field.annotation) is dict:
        pairs = (
            f"{name} = {' to '.join(map(_text, np.atleast_1d(ends)))}"
            for name, ends in value.items()
        )
        entry = _labelled(pmui.TextInput, field, size="small", **_STYLE)
        return _Control(entry, {"value": "; ".join(pairs)}, parse_pairs)
    if "covariate" in kinds and not _is_tuple(field.annotation):
        names = {_NONE: None} | {name: name for name in [*covariates, value] if name}
        return _one_of(field, names, value or _NONE)
    if "covariate" in kinds:
        return _covariate_list(field, value, covariates, optional)
    if bool in kinds:
        box = _labelled(pmui.Checkbox, field, size="small", margin=(0, 0, 0, 8))
        return _Control(box, {"value": value})
    if literals and not {int, float, str} & set(kinds):
        labels = _extra(field).get("labels", {})
        options = {
            labels.get(str(literal)) or _option_label(literal): literal
            for literal in ([None, *literals] if optional else literals)
            if literal == value or literal not in hidden
        }
        return _one_of(field, options, next(text for text in options if options[text] == value))
    if not {int, float, str} & set(kinds):
        return None
    style = {"placeholder": AUTOMATIC if optional else "", "sx": _SHOW_PLACEHOLDER, **_STYLE}
    entry = _labelled(pmui.TextInput, field, size="small", **style)
    if get_origin(field.annotation) is tuple:
        return _Control(
            entry,
            {"value": "; ".join(map(_text, value))},
            lambda typed: [word.strip() for word in typed.split(";") if word.strip()],
        )
    return _Control(
        entry,
        {"value": _text(value)},
        lambda typed: typed.strip() or (None if optional else field.default),
    )


def _labelled(kind: type, field: FieldInfo, **params: Any) -> Callable[..., Any]:
    return partial(kind, label=field.title, description=field.description or "", **params)


def _one_of(field: FieldInfo, options: Mapping[str, Any], label: str) -> _Control:
    """A list that holds the labels themselves, since it would show a value of None as blank."""
    make = partial(dropdown, field.title or "", description=field.description)
    return _Control(make, {"options": list(options), "value": label}, options.get)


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
    field: FieldInfo, value: Any, covariates: Sequence[str], optional: bool
) -> _Control:
    """A list of covariates. Chosen names that the data lack stay in it, so they can be removed."""
    automatic = [_AUTOMATIC_ENTRY]
    chosen = automatic if value is None else list(value)
    options = list(dict.fromkeys([*(automatic if optional else []), *covariates, *chosen]))
    return _Control(
        _labelled(pmui.MultiChoice, field, **_STYLE),
        {"options": options, "value": chosen},
        lambda names: None if names == automatic else names,
    )


def _without_contradiction(entry: Any) -> Any:
    """A list is either automatic or of chosen names. Whichever was picked last holds.

    >>> _without_contradiction(["(automatic)", "a"]), _without_contradiction(["a", "(automatic)"])
    (['a'], ['(automatic)'])
    """
    if not isinstance(entry, list) or len(entry) < 2 or _AUTOMATIC_ENTRY not in entry:
        return entry
    is_last = entry[-1] == _AUTOMATIC_ENTRY
    return [name for name in entry if (name == _AUTOMATIC_ENTRY) == is_last]


def _model_choice(
    field: FieldInfo, value: Any, candidates: Mapping[str, Model], data: xr.Dataset | None
) -> _Control:
    """A list of models. The chosen one is copied, and does not follow changes to the candidate."""
    chosen = list(value) if isinstance(value, tuple) else [] if value is None else [value]
    if data is not None and value == field.default:  # defaults that do not suit are passed over
        chosen = [model for model in chosen if model.suits(data)]
    presets = (kind for kind in MODELS.values() if data is None or kind.suits(data))
    models = {kind.title: kind() for kind in presets} | dict(candidates)
    models |= {model.name or model.title: model for model in chosen}
    names = [model.name or model.title for model in chosen]
    if _is_tuple(field.annotation):
        return _Control(
            _labelled(pmui.MultiChoice, field, **_STYLE),
            {"options": list(models), "value": names},
            lambda names: [models[name] for name in names],
        )
    return _one_of(field, {_NONE: None, **models}, [*names, _NONE][0])


def _inputs(data: xr.Dataset | None) -> list[str]:
    """The names of the variables that a trend term can use."""
    if data is None:
        return ["time"]
    plane = ["x", "y"] if is_projected(data) else ["lon", "lat"]
    if is_survey(data):
        return [*covariate_names(with_elevation(data)), *plane]
    parts = () if is_numeric(data["time"].values) else CALENDAR_PARTS
    return list(dict.fromkeys([*covariate_names(with_elevation(data)), "time", *plane, *parts]))


def _covariates_for(field: FieldInfo, data: xr.Dataset | None) -> list[str]:
    if data is None:
        return []
    axis, data = _extra(field).get("varies_by"), with_elevation(data)
    return [name for name in covariate_names(data) if axis is None or data[name].dims == (axis,)]


def _is_tuple(annotation: Any) -> bool:
    return any(get_origin(part) is tuple for part in (annotation, *get_args(annotation)))


def _leaf_types(annotation: Any) -> Iterator[Any]:
    """The plain types, literals and markers within unions and tuples."""
    if get_origin(annotation) in (None, Literal):
        yield annotation
    elif get_origin(annotation) is Annotated and "covariate" in get_args(annotation):
        yield "covariate"
    elif get_origin(annotation) is not dict:
        for argument in get_args(annotation):
            yield from _leaf_types(argument)


def _extra(field: FieldInfo) -> dict[str, Any]:
    return field.json_schema_extra if isinstance(field.json_schema_extra, dict) else {}


def _option_label(literal: Any) -> str:
    if literal in (None, "auto"):
        return AUTOMATIC
    return SHAPE_LABELS.get(literal) or (
        literal if len(str(literal)) < 3 else str(literal).capitalize()
    )


def _text(value: Any) -> str:
    return "" if value is None else f"{value:.10g}" if isinstance(value, float) else str(value)
