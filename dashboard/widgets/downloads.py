"""Buttons that send a file to the browser."""

from collections.abc import Callable
from io import BytesIO

import pandas as pd
import panel_material_ui as pmui

from engine.io.writing.atomic import csv_text


def download(label: str, filename: str, content: Callable[[], bytes]) -> pmui.FileDownload:
    """A button that downloads what `content` returns, which is called at each click."""
    return pmui.FileDownload(
        callback=lambda: BytesIO(content()),
        filename=filename,
        label=label,
        size="small",
        margin=(4, 0),
    )


def table_download(name: str, table: Callable[[], pd.DataFrame], label: str) -> pmui.FileDownload:
    """A table as CSV, with the byte-order mark by which spreadsheets recognise UTF-8."""
    return download(f"{label} (CSV)", f"{name}.csv", lambda: csv_text(table()).encode("utf-8-sig"))
