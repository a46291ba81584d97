"""What the Network design view asks for, and the slow work that answers it."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import xarray as xr

from dashboard.state.mapping import MapRequest
from engine import Fit, InputError, Model, NetworkDesign, design_network, fit_for_targets
from engine.analysis.answer import settings_json
from engine.io.sources import Source
from engine.io.target_files import read_targets
from engine.mapping.design.checks import check_count, check_sizes
from engine.mapping.predictor import Progress


@dataclass(frozen=True)
class DesignRequest:
    """The model, region and period as for a `map`; and the `count` of new sites, as typed."""

    map: MapRequest
    count: str
    candidates: Source | None
    limit: float | None

    def run(
        self, data: xr.Dataset, fit_of: Callable[[Model], Fit], report: Progress
    ) -> NetworkDesign:
        """Check the request, fit the model, and make the design. This runs in a thread."""
        count = int(self.count) if self.count.isdecimal() and len(self.count) < 9 else 0
        check_count(count)
        try:
            size = float(self.map.cell_size) if self.map.cell_size else None
        except ValueError:
            raise InputError("The cell size must be a number of km, such as 10 or 2.5.") from None
        cells = self.map.brief.grid(data, size)
        offered = None
        if self.candidates is not None:
            offered = read_targets(self.candidates, data, cells["time"].values)
        check_sizes(data, cells, offered)
        (model,) = self.map.models
        fit, data, cells = fit_for_targets(model, data, cells, fit_of(model))
        design = design_network(
            fit, data, cells, count, candidates=offered, limit=self.limit, progress=report
        )
        recorded = design.cells.assign_attrs(asked_model=model.label, settings=settings_json(model))
        return replace(design, cells=recorded)
