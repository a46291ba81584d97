"""Stand-ins for models that a user's own program defined. A study holds their results, not code."""

import json
from functools import cache
from typing import Any, ClassVar

import xarray as xr

from engine.errors import InputError, listing
from engine.folds.scheme import Scheme
from engine.models.contract import Fit, Model


class UnavailableModel(Model):
    """A model whose class is not in `MODELS`. Its results can be read, but it cannot be fitted."""

    description = "Defined by the program that saved the study. It cannot be fitted here."
    saved_settings: ClassVar[dict[str, Any]]

    def objection(self, data: xr.Dataset, scheme: Scheme) -> str:
        return self._reason()

    def fit(self, data: xr.Dataset) -> Fit:
        raise InputError(self._reason())

    def to_settings(self) -> dict[str, Any]:
        saved = {key: value for key, value in self.saved_settings.items() if value is not None}
        return {**super().to_settings(), **saved}

    def _reason(self) -> str:
        return (
            f"The model {listing([self.preset])} was defined by the program that saved the study. "
            "To fit it, add its class to engine.MODELS before opening the study."
        )


def stand_in(preset: str, title: str, complexity: int, settings: dict[str, Any]) -> Model:
    """A model that ranks, is named and is saved again as the original was."""
    unnamed = {key: value for key, value in settings.items() if key != "name"}
    kind = _stand_in_class(preset, title, complexity, json.dumps(unnamed, sort_keys=True))
    return kind(name=settings.get("name"))


@cache  # so that a model equals itself wherever the study mentions it
def _stand_in_class(preset: str, title: str, complexity: int, settings: str) -> type[Model]:
    attributes = {"preset": preset, "title": title, "complexity": complexity}
    attributes |= {"saved_settings": json.loads(settings), "__module__": __name__}
    return type(UnavailableModel.__name__, (UnavailableModel,), attributes)
