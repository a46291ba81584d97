"""The variograms and the cross-variogram of two variables, with the model over them."""

import holoviews as hv
import numpy as np
import pandas as pd

from dashboard.plots.colours import ACCENT, GREY
from dashboard.plots.frame import frame, with_unit
from dashboard.plots.lines import lines
from dashboard.plots.variograms.variogram import DISTANCE
from engine.models.cokriging.fit import CokrigingFit
from engine.models.cokriging.reporting import product_unit


def cross_variogram_plot(fit: CokrigingFit, table: pd.DataFrame, i: int, j: int) -> hv.Overlay:
    """The fitted curve for the variables `i` and `j`, with their sample values in `table`."""
    names, model, units = fit.field.table.names, fit.coregionalisation, fit.units
    reach = table["distance"].max()
    h = (reach if reach > 0 else 1) * np.linspace(0, 1.05, 120)[1:] ** 1.5
    own = table[(table["first"] == names[i]) & (table["second"] == names[j])]
    curve = model.variogram(i, j, h)
    layers = [
        lines([(h, curve, ACCENT)], line_width=2),
        hv.Points((own["distance"], own["gamma"])).opts(color=GREY, size=7),
    ]
    name = "Semivariance" if i == j else "Cross-semivariance"
    is_positive = bool(np.all(curve >= 0) and np.all(own["gamma"] >= 0))
    label = with_unit(name, product_unit(units[i], units[j]))
    return frame(layers, DISTANCE, label, from_zero=is_positive)
