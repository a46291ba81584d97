"""Tables that the user can act on."""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import param
from panel.custom import JSComponent

from dashboard.widgets.text import script, stylesheet

_FILL = {"sizing_mode": "stretch_both", "margin": 0, "styles": {"min-height": "0"}}
ROLE_LABELS = {
    "value": "Variable",
    "covariate": "Covariate",
    "error": "Standard error",
    "site": "Site id",
    "time": "Date or time",
    "lon": "Longitude",
    "lat": "Latitude",
    "x": "Easting (x)",
    "y": "Northing (y)",
    "clock": "Time of day",
    **{part: part.capitalize() for part in ("year", "month", "day", "hour", "minute")},
    "parameter": "Variable's name",
    "unit": "Unit",
    "validity": "Quality flag",
    "level": "Depth or height",
    "ignore": "Not used",
}


class PickTable(JSComponent):
    """A table of text that sorts by any column. `picked` holds the indices of the clicked rows."""

    content = param.Dict({"header": [], "rows": [], "numbers": []})
    picked = param.List()

    _esm = script("pick_table")
    _stylesheets: ClassVar[list[str]] = [stylesheet()]

    def __init__(self, **params: Any) -> None:
        super().__init__(**_FILL, **params)

    def set_rows(
        self, header: Sequence[str], rows: list[list[str]], numbers: Sequence[int]
    ) -> None:
        """Replace the content. The columns listed in `numbers` sort and align as numbers."""
        content = {"header": list(header), "rows": rows, "numbers": list(numbers)}
        self.param.update(content=content, picked=[])


class TableDownloads(JSComponent):
    """An invisible component that lets every table on the page be downloaded as CSV."""

    _esm = script("table_csv") + "export function render() {}"


class RoleTable(JSComponent):
    """A preview of files' columns. It calls `on_assign` with a column's name and its new role."""

    previews = param.List()
    is_read_only = param.Boolean()
    roles = param.List([list(entry) for entry in ROLE_LABELS.items()])

    _esm = script("role_table")
    _stylesheets: ClassVar[list[str]] = [stylesheet()]

    def __init__(self, on_assign: Callable[[str, str], None], **params: Any) -> None:
        super().__init__(**_FILL, **params)
        self._on_assign = on_assign

    def _handle_msg(self, message: dict[str, str]) -> None:
        self._on_assign(message["column"], message["role"])
