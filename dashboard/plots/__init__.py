"""Pure functions: data in, a HoloViews object out.

A plot that changes returns the same layers every time, so that only their data are sent again and
the user's zoom stays.
"""

import holoviews as hv
import holoviews.plotting.bokeh

from dashboard.patches.validation_switch import switch_validation_by_thread

switch_validation_by_thread()
hv.Store.set_current_backend("bokeh")
hv.renderer("bokeh").webgl = False  # the canvas is faster where there is no graphics card
