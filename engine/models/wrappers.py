"""What the contract adds to the methods of every model, a user's own included."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import xarray as xr

from engine.parallel.cancellation import checkpoint


def recording_model(fit: Callable[..., Any]) -> Callable[..., Any]:
    """A `Model.fit` whose result names the model as `fitted_by`, unless it names an inner one."""

    @wraps(fit)
    def wrapper(self: Any, *arguments: Any, **options: Any) -> Any:
        checkpoint()
        result = fit(self, *arguments, **options)
        if getattr(result, "fitted_by", self) is None:
            object.__setattr__(result, "fitted_by", self)  # a copy would lose what it has cached
        return result

    return wrapper


def clipping_draws(simulate: Callable[..., xr.DataArray]) -> Callable[..., xr.DataArray]:
    """A `Fit.simulate` whose draws keep to the fit's bounds."""

    @wraps(simulate)
    def wrapper(self: Any, *arguments: Any, **options: Any) -> xr.DataArray:
        draws = simulate(self, *arguments, **options)
        return draws.clip(*self.bounds) if self.bounds.is_bounded else draws

    return wrapper
