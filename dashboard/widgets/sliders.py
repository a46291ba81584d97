"""Sliders for the parameters of a covariance."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
import param
from panel.custom import JSComponent

from dashboard.state.background import Background
from dashboard.widgets.text import script, stylesheet
from engine import Covariance, KrigingFit
from engine.covariance.least_squares.fit import scales_of
from engine.covariance.parameters import ParameterVector
from engine.data.units import format_number

# How far a slider reaches to either side, in the search's coordinates: a factor of ten.
_HALF_WIDTH = np.log(10)


class Sliders(JSComponent):
    """A slider for each parameter of a covariance.

    `on_move` is called with each new covariance, and whether the slider was released.
    """

    rows = param.List()
    texts = param.List()

    _esm = script("sliders")
    _stylesheets: ClassVar[list[str]] = [stylesheet()]

    def __init__(self, on_move: Callable[[Covariance, bool], None], background: Background) -> None:
        super().__init__(sizing_mode="stretch_width", margin=0)
        self._on_move, self._background = on_move, background
        self._vector: ParameterVector | None = None
        self._units: list[str] = []

    def set_fit(self, fit: KrigingFit | None) -> None:
        """Show a fit's parameters. Those of its geometry, which no curve shows, are fixed."""
        if fit is None:
            self._vector = None
            self.param.update(rows=[], texts=[])
            return
        parameters = {row.name: row for row in fit.parameters}
        fixed = {
            name: float(row.value)
            for name, row in parameters.items()
            if name.startswith("geometry.")
        }
        scales = replace(scales_of(fit.sample), dimensions=fit.compass.dimensions)
        self._vector = vector = ParameterVector(fit.covariance, scales, fixed, {})
        self._units, x = [parameters[name].unit for name in vector.names], vector.of(fit.covariance)
        ends = np.column_stack(
            [
                np.maximum(x - _HALF_WIDTH, vector.lower),
                np.minimum(x + _HALF_WIDTH, vector.upper),
                x,
            ]
        )
        rows = [
            [parameters[name].label, *row]
            for name, row in zip(vector.names, ends.tolist(), strict=True)
        ]
        self.param.update(rows=rows, texts=self._texts(vector, x))

    def _texts(self, vector: ParameterVector, x: np.ndarray) -> list[str]:
        values = vector.snapped(x).values()
        return [
            f"{format_number(value, 3)} {unit}"
            for value, unit in zip(values, self._units, strict=True)
        ]

    def _handle_msg(self, message: dict[str, Any]) -> None:
        if (vector := self._vector) and len(message["positions"]) == len(vector.names):
            x = np.clip(message["positions"], vector.lower, vector.upper)
            self.texts = self._texts(vector, x)
            self._on_move(vector.final(x), message["released"])
        self._background.post(partial(self._send_msg, True))  # after the plots have been redrawn
