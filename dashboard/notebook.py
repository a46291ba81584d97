"""The dashboard's views from Python: the linked Overview in a notebook, and a map's animation."""

from pathlib import Path

import numpy as np
import panel as pn
import xarray as xr

from dashboard.pages.explore.overview import OverviewPage
from dashboard.plots.maps.animation import animation_gif
from dashboard.plots.maps.surface import SurfaceMap, scale_for
from dashboard.plots.series.time_axis import TimeAxis
from dashboard.state.files import Files
from dashboard.state.mapping import observed_at
from dashboard.state.store import Store
from dashboard.widgets import text
from engine import InputError
from engine.data.dataset import is_timeless
from engine.errors import listing
from engine.io.writing.atomic import atomic_write

__all__ = ["overview", "write_animation"]
_LAYERS = ("mean", "standard_error", "exceedance")


def overview(data: xr.Dataset, height: int = 680) -> pn.Column:
    """Show the dashboard's Overview of a data set in a Jupyter notebook.

    Its plots are linked as in the dashboard, for as long as the kernel runs.

    Parameters
    ----------
    data : xarray.Dataset
        A data set from `engine.load` or `engine.make_dataset`.
    height : int, default 680
        The height in pixels.

    Returns
    -------
    panel.Column
        The view, which a notebook shows if it is the last value of a cell.
    """
    _check_is_data(data)
    pn.extension(inline=True)
    store = Store(Files("Notebook", data=data))
    page = OverviewPage(store)
    notice = page.live_text(
        lambda: text.paragraph(store.notice.text if store.notice else "", "error"), "notice"
    )
    body = pn.Column(
        page.view, height=height, sizing_mode="stretch_width", styles={"position": "relative"}
    )
    return pn.Column(notice, body, sizing_mode="stretch_width")


def write_animation(
    predictions: xr.Dataset, data: xr.Dataset, path: str | Path, layer: str = "mean"
) -> None:
    """Write a map over time as an animated GIF, with each frame's date and one colour scale.

    The file has at most 200 frames and 10 MB. A longer period is shown at evenly spaced times.

    Parameters
    ----------
    predictions : xarray.Dataset
        What `engine.predict` returns for several times.
    data : xarray.Dataset
        The data that the model was fitted to.
    path : str or pathlib.Path
        The file to write, whose name ends in `.gif`.
    layer : {"mean", "standard_error", "exceedance"}, default "mean"
        What to show. `exceedance` needs predictions that were made with a limit.
    """
    _check_is_data(data)
    if Path(path).suffix.lower() != ".gif":
        raise InputError(f"An animation is a GIF, so {listing([str(path)])} must end in .gif.")
    if is_timeless(data) or predictions.sizes.get("time", 0) < 2:
        raise InputError("An animation needs predictions at several times, and not their average.")
    layers = [name for name in _LAYERS if name in predictions and predictions[name].count()]
    if layer not in layers:
        known = f" They have {listing(layers)}." if layers else " Give what engine.predict returns."
        raise InputError(f"These predictions have no {listing([layer])}.{known}")
    values = np.asarray(predictions[layer].transpose("time", "site"))
    content = animation_gif(
        SurfaceMap(predictions, data, predictions["extrapolated"].values),
        values,
        scale_for(layer, values, data, predictions.attrs.get("limit")),
        TimeAxis.of(data.drop_dims("time").assign_coords(time=predictions["time"])).texts.tolist(),
        observed=observed_at(data, predictions["time"].values) if layer == "mean" else None,
    )
    with atomic_write(Path(path)) as temporary:
        temporary.write_bytes(content)


def _check_is_data(data: object) -> None:
    if not (isinstance(data, xr.Dataset) and "value" in data and "warnings" in data.attrs):
        raise InputError("Give a data set from engine.load or engine.make_dataset.")
