"""Krigeboard's statistics. The public API is listed in `__init__.pyi`; see docs/reference."""

import lazy_loader

# Each name is imported when it is first used, so reading a file does not wait for the models.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
