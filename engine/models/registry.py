"""Every model by its preset name. The command line and the dashboard's forms read this table."""

import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, PlainSerializer

from engine.errors import InputError, listing, system_reason
from engine.models.contract import Model

# The package's `__init__` registers the built-in models, some of which hold others by name.
MODELS: dict[str, type[Model]] = {}
"""The class of every model, by the name of its preset.

`make_model` lists the presets. Add your own subclass of `Model` under its `preset`, and it can be
made by name and read from model files.

Examples
--------
>>> import engine
>>> engine.MODELS["idw"].title
'Inverse distance (IDW)'
"""


def make_model(preset: str, **settings: Any) -> Model:
    """Make a model from a preset, with any of its settings changed.

    Every preset runs with no settings. The manual's page on models (`docs/models.md`) compares
    them, and the pages below list each setting with its default.

    | Presets | Method | Settings |
    |---|---|---|
    | `mean`, `nearest` | The overall mean; the nearest site's value | None |
    | `idw`, `kernel` | Weighted means of nearby values | `docs/regression.md` |
    | `regression`, `site-regression` | Least squares on a trend | `docs/regression.md` |
    | `glm`, `gam` | Generalised linear and additive models | `docs/glm.md` |
    | `glmm` | Counts with a latent Gaussian field | `docs/glmm.md` |
    | `spatial-kriging` | Kriging within each time | `docs/kriging.md` |
    | `separable`, `product-sum`, `metric` | Space-time kriging | `docs/kriging.md` |
    | `sum-metric`, `simple-sum-metric` | Space-time kriging | `docs/kriging.md` |
    | `gneiting`, `porcu`, `iaco-cesare` | Space-time kriging | `docs/kriging.md` |
    | `cokriging` | Kriging with other variables | `docs/cokriging.md` |
    | `basis` | Temporal functions with spatially varying weights | `docs/basis.md` |
    | `state-space` | A latent autoregression | `docs/state-space.md` |
    | `anomalies` | Kriging of site means and of anomalies | `docs/anomalies.md` |
    | `empirical-covariance` | How the sites move together | `docs/empirical-covariance.md` |
    | `vector-autoregression` | All sites' recent past | `docs/vector-autoregression.md` |
    | `occurrence-amount` | A hurdle model, as for rain | `docs/occurrence-amount.md` |
    | `stack`, `auto` | A blend of models, given or searched for | `docs/auto.md` |

    Parameters
    ----------
    preset : str
        A key of `MODELS`.
    **settings
        Fields of the class `MODELS[preset]`, whose `model_fields` give each one's type, default and
        description. Every preset takes `name`, which is what results call the model.

    Returns
    -------
    Model
        The model, not yet fitted.

    Raises
    ------
    InputError
        If the preset or a setting is unknown, or a value is not allowed.

    Examples
    --------
    >>> import engine
    >>> engine.make_model("idw", power=3).to_settings()
    {'preset': 'idw', 'neighbours': 10, 'power': 3.0, 'offset': 0.0}
    >>> engine.MODELS["metric"].model_fields["neighbours"].description
    'How many values each prediction uses.'
    """
    if not isinstance(preset, str) or preset not in MODELS:
        raise InputError(
            f"There is no model {listing([preset])}. Choose from {listing(MODELS, 30)}."
        )
    return MODELS[preset].from_settings(settings)


def read_model(path: str | Path) -> Model:
    """Read a model from a TOML file.

    Parameters
    ----------
    path : str or pathlib.Path
        A file in UTF-8 that holds a `preset` and any settings, as `make_model` takes them.

    Returns
    -------
    Model
        The model, named after the file unless the file sets `name`.

    Raises
    ------
    InputError
        If the file cannot be read, names no preset, or holds a wrong setting.

    Examples
    --------
    >>> import engine
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "steep.toml")
    ...     _ = path.write_text("preset = 'idw'\\npower = 4")
    ...     model = engine.read_model(path)
    >>> model.label, model.power
    ('steep', 4.0)
    """
    path = Path(path)
    try:
        settings = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"Cannot read '{path}': {system_reason(error)}.") from None
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise InputError(f"'{path}' is not a valid TOML file in UTF-8: {error}.") from None
    if "preset" not in settings:
        raise InputError(f"'{path}' names no model. Add a line such as: preset = \"sum-metric\"")
    try:
        return make_model(**{"name": path.stem, **settings})
    except InputError as error:
        raise InputError(f"In '{path}': {error}") from None


def _as_model(entry: Any) -> Any:
    if isinstance(entry, dict):
        return make_model(**{"preset": "", **entry})
    return make_model(entry) if isinstance(entry, str) else entry


def _settings_of(model: Model) -> dict[str, Any]:
    return model.to_settings()


# A setting that is itself a model: given as one, as a preset's name, or as a table of settings.
InnerModel = Annotated[Model, BeforeValidator(_as_model), PlainSerializer(_settings_of)]
Models = Sequence[Model | str] | Model | str


def name_models(models: Models) -> dict[str, Model]:
    """Key the models by their labels, adding a number to any label that is repeated."""
    named: dict[str, Model] = {}
    for model in map(_as_model, [models] if isinstance(models, Model | str) else models):
        name, number = model.label, 1
        while name in named:
            number += 1
            name = f"{model.label} {number}"
        named[name] = model
    if not named:
        raise InputError("Choose at least one model.")
    return named
