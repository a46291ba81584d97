"""Every model by its preset name. The command line and the dashboard's forms read this table."""

import tomllib
from pathlib import Path
from typing import Any

from engine.errors import InputError, listing
from engine.models.basis.model import BasisModel
from engine.models.contract import Model
from engine.models.ensembles.auto import Auto
from engine.models.ensembles.stack import Stack
from engine.models.glm.model import Gam, Glm
from engine.models.kernels.model import InverseDistance, Kernel
from engine.models.kriging import presets
from engine.models.nearest import Nearest
from engine.models.regression.by_site import SiteRegression
from engine.models.regression.model import Mean, Regression
from engine.models.state_space.model import StateSpace

_ENTRIES: list[type[Model]] = [
    Mean,
    Nearest,
    InverseDistance,
    Kernel,
    Regression,
    Glm,
    Gam,
    SiteRegression,
    presets.SpatialKriging,
    presets.SeparableKriging,
    presets.ProductSumKriging,
    presets.MetricKriging,
    presets.SumMetricKriging,
    presets.SimpleSumMetricKriging,
    presets.GneitingKriging,
    presets.PorcuKriging,
    presets.IacoCesareKriging,
    BasisModel,
    StateSpace,
    Stack,
    Auto,
]
MODELS = {entry.preset: entry for entry in _ENTRIES}


def make_model(preset: str, **settings: Any) -> Model:
    """A preset, with any of its settings changed.

    >>> make_model("idw", power=3).to_settings()
    {'preset': 'idw', 'neighbours': 10, 'power': 3.0, 'offset': 0.0}
    """
    if not isinstance(preset, str) or preset not in MODELS:
        raise InputError(
            f"There is no model {listing([preset])}. Choose from {listing(MODELS, 30)}."
        )
    return MODELS[preset].from_settings(settings)


def read_model(path: str | Path) -> Model:
    """A model from a TOML file that holds a ``preset`` and settings; by default named after it."""
    path = Path(path)
    try:
        settings = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"Cannot read '{path}': {error.strerror}.") from None
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise InputError(f"'{path}' is not a valid TOML file in UTF-8: {error}.") from None
    if "preset" not in settings:
        raise InputError(f"'{path}' names no model. Add a line such as: preset = \"sum-metric\"")
    try:
        return make_model(**{"name": path.stem, **settings})
    except InputError as error:
        raise InputError(f"In '{path}': {error}") from None
