"""Default names of candidates, which say how each differs from its preset."""

import re
from collections.abc import Iterator
from typing import Any, TypeVar

from param.parameterized import batch_call_watchers
from pydantic.fields import FieldInfo

from dashboard.state.store import Store
from engine import Model
from engine.settings import Settings
from engine.trend.terms import Term

_Model = TypeVar("_Model", bound=Model)
_MAX_DIFFERENCES, _MAX_ENTRIES = 3, 2
# Settings that forms do not show.
_UNTITLED = {"covariance": "given covariance", "held": "held functions", "residual": "residual"}


def default_name(model: Model) -> str:
    """The preset's title, and the first few settings that differ from its defaults.

    >>> import engine
    >>> default_name(engine.make_model("kernel", bandwidth=50))
    'Kernel smoother, bandwidth 50 km'
    >>> default_name(engine.make_model("regression", time=False, transform="log"))
    'Regression, no trend in time, transform Logarithm'
    """
    found = list(_differences(model.replace(name=None)))
    rest = len(found) - _MAX_DIFFERENCES
    return ", ".join([model.title, *found[:_MAX_DIFFERENCES]]) + (
        f" and {rest} more" if rest > 0 else ""
    )


def has_default_name(model: Model) -> bool:
    """Whether the user has left a candidate's name alone. It may end in a number that frees it."""
    return bool(re.fullmatch(re.escape(default_name(model)) + r"( \(\d+\)| \d+)?", model.label))


def with_name(store: Store, model: _Model, old: str = "") -> _Model:
    """The model under its own name, or else the default one.

    That is numbered if a candidate other than the `old` one has it.
    """
    if model.name:
        return model
    wanted = name = default_name(model)
    number = 1
    while name != old and name in store.candidates:
        number += 1
        name = f"{wanted} {number}" if wanted == model.title else f"{wanted} ({number})"
    return model.replace(name=name)


def editable(model: _Model) -> _Model:
    """A candidate as forms hold it: without its name, if that is the default."""
    return model.replace(name=None) if has_default_name(model) else model


def change_candidate(store: Store, old: str, model: Model) -> None:
    """Give a candidate other settings, and keep it in focus under its new name."""
    with batch_call_watchers(store):
        store.update_candidate(old, model)
        store.focus = model.label


def _differences(settings: Settings) -> Iterator[str]:
    for key, field in type(settings).model_fields.items():
        value = getattr(settings, key)
        if value == field.get_default(call_default_factory=True):
            continue
        title = field.title or _UNTITLED.get(key) or key.replace("_", " ")
        title, _, unit = _lowered(title).removesuffix(")").partition(" (")
        if isinstance(value, bool):
            yield title if value else f"no {title}"
        elif isinstance(value, Settings) and isinstance(field.default, Settings):
            prefix = "" if field.title or isinstance(value, Model) else f"{title} "
            found = [f"{title} {value.title}"] if isinstance(value, Model) else _differences(value)
            yield from (prefix + words for words in found)
        elif field.title is None:
            yield f"own {title}" if key not in _UNTITLED else title
        elif value == ():
            yield f"no {title}"
        else:
            yield f"{title} {_value_text(value, field)} {unit}".rstrip()


def _value_text(value: Any, field: FieldInfo) -> str:
    if isinstance(value, tuple | dict):
        entries = [_value_text(entry, field) for entry in value]
        return " + ".join(entries[:_MAX_ENTRIES]) + (" + …" if entries[_MAX_ENTRIES:] else "")
    if isinstance(value, Model):
        return value.name or value.title
    if isinstance(value, Term):
        return " ".join(filter(None, [getattr(value, "kind", ""), getattr(value, "of", "")]))
    if isinstance(value, int | float):
        return f"{value:g}"
    extra: Any = field.json_schema_extra if isinstance(field.json_schema_extra, dict) else {}
    label = extra.get("labels", {}).get(value)
    return label.partition(" (")[0] if label else str(value or "automatic")


def _lowered(words: str) -> str:
    """Without the initial capital, unless that belongs to an abbreviation."""
    return words if words[:2].isupper() else words[:1].lower() + words[1:]
