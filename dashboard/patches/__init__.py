"""Every use of the internals of Panel, Bokeh and HoloViews, and nothing else.

Each module says why it exists. Its test in ``tests/dashboard/patches`` fails when the library has
changed, and says what to look at. The underscore names that Panel documents for custom components
(``_esm``, ``_stylesheets``, ``_handle_msg`` and ``_send_msg``) do not count as internals.
"""
