"""Which part of a study goes in which group. ``docs/study-format.md`` describes the outcome."""

from collections.abc import Mapping
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from typing import TypeAlias

import numpy as np
import shapely
import xarray as xr

from engine.errors import InputError
from engine.io.sources import decoding
from engine.study import vocabulary
from engine.study.container import Group, Record, require
from engine.study.datasets import pack_dataset, unpack_dataset, unpack_measurements
from engine.study.design import design_as_dataset, design_of
from engine.study.study import Origin, Study
from engine.study.validations import pack_validation, unpack_validation
from engine.validation.results import Validation
from engine.validation.scores import RANKING

Part: TypeAlias = xr.Dataset | Validation | Record


def parts_of(study: Study) -> dict[str, Part]:
    """What each group of the file holds.

    Large parts are the study's own objects, so a caller can detect changes by their identity.
    """
    validation, stale = study.validation, study.stale
    if validation is not None and not _are_identical(validation.setup.data, study.data):
        raise InputError("The validation is of other data than the study's.")
    if study.edits and study.original is None:
        raise InputError("A study with edits needs the original data as well.")
    if study.areas is not None and "time" in study.areas.dims:
        raise InputError("A study holds the areas' averages: predict them with average=True.")
    stale_data = None if stale is None else stale.setup.data
    parts: dict[str, Part | None] = {
        "data": study.data,
        "original": None if study.original is study.data else study.original,
        "validation": validation,
        "stale_validation": stale,
        "stale_data": None if stale_data is study.unedited else stale_data,
        "design": None if study.design is None else design_as_dataset(study.design),
        "surface": study.surface,
        "areas": study.areas,
        "change": study.change,
    }
    present = {name: part for name, part in parts.items() if part is not None}
    return {"study": {**_pack_record(study), "groups": list(present)}, **present}


def pack(part: Part) -> Group:
    """One of `parts_of` as a group."""
    if isinstance(part, xr.Dataset):
        return pack_dataset(part)
    return pack_validation(part) if isinstance(part, Validation) else Group(part)


def study_of(groups: Mapping[str, Group], name: str) -> Study:
    """The study in some groups. `name` is the file's, for messages."""
    with decoding(name, "a study"):
        try:
            return _unpack_study(groups)
        except KeyError as error:
            raise ValueError(f"{error} is missing or unknown") from None


def _pack_record(study: Study) -> Record:
    origin = study.origin
    return {
        "written_by": _program_version(),
        "source": study.source,
        "origin": {
            "files": origin.files,
            "sites": origin.sites,
            "holdout": origin.holdout,
            "options": vocabulary.READ_OPTIONS.pack(origin.options),
        },
        "edits": [vocabulary.pack_edit(edit) for edit in study.edits],
        "exclusions": study.exclusions,
        "models": {name: vocabulary.pack_settings(model) for name, model in study.models.items()},
        "estimates": {
            name: vocabulary.pack_estimates(estimates)
            for name, estimates in study.estimates.items()
        },
        "ticked": study.ticked,
        "plan": study.scheme
        and {"scheme": vocabulary.SCHEME.pack(study.scheme), "refit": study.refit},
        "variogram": {
            "bins": vocabulary.BINS.pack(study.bins),
            "model": vocabulary.pack_settings(study.variogram_model),
        },
        "story": vocabulary.STORY.pack(study.story),
        **({} if study.search is None else {"search": vocabulary.pack_search(study.search)}),
    }


def _unpack_study(groups: Mapping[str, Group]) -> Study:
    record = groups["study"].record
    listed = {name: groups[name] for name in record["groups"]}
    data = unpack_measurements(listed["data"])
    original = unpack_measurements(listed["original"]) if "original" in listed else None
    validation = stale = None
    if "validation" in listed:
        validation = unpack_validation(listed["validation"], data)
    if "stale_validation" in listed:
        stale_data = data if original is None else original
        stale_data = (
            unpack_measurements(listed["stale_data"]) if "stale_data" in listed else stale_data
        )
        stale = unpack_validation(listed["stale_validation"], stale_data)
    origin, plan, variogram = record["origin"], record["plan"], record["variogram"]
    require(record["story"]["score"] in RANKING, "its score is unknown")
    return Study(
        data=data,
        source=str(record["source"]),
        exclusions=vocabulary.texts(record["exclusions"]),
        models={name: vocabulary.unpack_model(entry) for name, entry in record["models"].items()},
        estimates={name: vocabulary.unpack_estimates(e) for name, e in record["estimates"].items()},
        validation=validation,
        surface=unpack_dataset(listed["surface"]) if "surface" in listed else None,
        areas=_unpack_aggregate(listed.get("areas"), "mean"),
        change=_unpack_aggregate(listed.get("change"), "before", "after", "change"),
        story=vocabulary.STORY.unpack(record["story"]),
        original=original,
        edits=tuple(map(vocabulary.unpack_edit, record["edits"])),
        origin=Origin(
            files=origin["files"],
            sites=origin["sites"],
            holdout=origin["holdout"],
            options=vocabulary.READ_OPTIONS.unpack(origin["options"]),
        ),
        ticked=None if record["ticked"] is None else vocabulary.texts(record["ticked"]),
        scheme=plan and vocabulary.SCHEME.unpack(plan["scheme"]),
        refit=bool(plan["refit"]) if plan else True,
        bins=vocabulary.BINS.unpack(variogram["bins"]),
        variogram_model=variogram["model"] and vocabulary.unpack_model(variogram["model"]),
        stale=stale,
        design=design_of(unpack_dataset(listed["design"])) if "design" in listed else None,
        search=vocabulary.unpack_search(record["search"]) if "search" in record else None,
    )


def _unpack_aggregate(group: Group | None, *variables: str) -> xr.Dataset | None:
    """The areas or the change, if the study has them."""
    if group is None:
        return None
    result = unpack_dataset(group)
    for name in (*variables, "standard_error", "lower95", "upper95"):
        require(result[name].ndim == 1 and result[name].dtype.kind == "f", f"{name} is malformed")
    require({"notes", "error_method"} <= set(result.attrs), "a result lacks an attribute")
    if "area" in result.dims:
        outlines = shapely.from_wkt(result["outline"].values, on_invalid="ignore")
        require(bool(np.all(shapely.get_dimensions(outlines) == 2)), "an area has no outline")
    return result


def _are_identical(first: xr.Dataset, second: xr.Dataset) -> bool:
    return first is second or first.identical(second)


@cache
def _program_version() -> str:
    try:
        return f"Krigeboard {version('krigeboard')}"
    except PackageNotFoundError:
        return "Krigeboard"
