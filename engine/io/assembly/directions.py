"""Directions in degrees, for which 350 and 10 lie side by side."""

import re
from dataclasses import replace
from functools import partial

import numpy as np

from engine.errors import InputError, listing
from engine.io.names import spaced_name
from engine.io.readings import DeferredParser, Readings
from engine.numerics.arrays import Array

_NAME = r"\b(dir|direction|direccion|bearing|wd|wdir|winddir|drct|dd|ddvec|wdf ?\d)\b|richtung"
_NOT_A_DIRECTION = r"\b(sd|std|stdev|sigma|east|north)\b"
_DEGREES = r"(?i)|°[NT]?|deg(rees?)?([ _](true|from north|compass))?|grad(os)?|10s deg"
_COMPONENTS = {"east": np.sin, "north": np.cos}


def component_names(name: str) -> list[str]:
    """What the components of a direction are called."""
    return [f"{name} {towards}" for towards in _COMPONENTS]


def with_components(readings: list[Readings]) -> list[Readings]:
    """The readings, with each direction marked and followed by its east and north components."""
    if any(part.is_direction for part in readings):
        return readings
    named = [
        p
        for p in readings
        if re.search(_NAME, words := spaced_name(p.name)) and not re.search(_NOT_A_DIRECTION, words)
    ]
    refuted = {part.name for part in named if not _holds_degrees(part)}
    directions = {part.name for part in named} - refuted
    result = [replace(p, is_direction=True) if p.name in directions else p for p in readings]
    for part in (part for part in readings if part.name in directions):
        result += [
            replace(
                part, name=name, parse=partial(_component, part.parse, f), derived_from=part.name
            )
            for name, f in zip(component_names(part.name), _COMPONENTS.values(), strict=True)
        ]
    return result


def direction_note(name: str, lowest: float) -> str:
    """The warning for a direction that is analysed as it stands, from `lowest` degrees on."""
    return (
        f"{listing([name])} is a direction. So that no mean passes through the opposite side, it "
        f"is counted from {lowest:g}° to {lowest + 360:g}°, around the prevailing direction. If it "
        f"takes all directions, analyse {listing(component_names(name))} instead (--variable)."
    )


def _holds_degrees(part: Readings) -> bool:
    try:
        values, unit = part.parse([])
    except InputError:
        return False
    if values.dtype == object or not re.fullmatch(_DEGREES, unit):
        return False
    present = values[~np.isnan(values)]
    # Without a unit, small numbers may be sectors, radians or days of the month.
    is_wide_enough = bool(unit) or present.max(initial=0) > 45
    return is_wide_enough and present.min(initial=0) >= -180 and present.max(initial=0) <= 360


def _component(parse: DeferredParser, function: np.ufunc, notes: list[str]) -> tuple[Array, str]:
    return np.round(function(np.radians(parse(notes)[0])), 12), ""
