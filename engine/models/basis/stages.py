"""How much each stage of the prediction gains at held-out values."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from engine.data.accuracy import point_scores
from engine.data.dataset import values_of
from engine.errors import InputError
from engine.folds.fold import Fold
from engine.models.basis.fit import BasisFit


def stage_scores(
    fit: Callable[[xr.Dataset], BasisFit],
    data: xr.Dataset,
    scaled: xr.Dataset,
    folds: Sequence[Fold],
    exponentiate: bool,
) -> pd.DataFrame:
    """Score each stage at the folds' held-out values. `scaled` is `data` on the modelled scale."""
    if not folds:
        raise InputError("Give at least one fold.")
    values, tables = values_of(scaled.reindex_like(data)), []
    for fold in folds:
        fold.check_suits(data)
        targets, cells = fold.targets(data)
        parts = fit(fold.training(data)).components(targets, exponentiate=exponentiate)
        table = pd.DataFrame(
            {stage: parts[stage].values[cells] for stage in ("regression", "with_fields", "mean")}
        ).assign(observed=values[:, fold.sites][cells])
        if exponentiate:
            table = table.apply(np.exp).assign(mean=parts["exp_mean"].values[cells])
        tables.append(table.set_axis(fold.sites[np.nonzero(cells)[1]]))
    if (single := pd.concat(tables).dropna()).empty:
        raise InputError("No held-out value could be predicted. Are covariates missing?")
    rows = {
        stage: {
            f"{prefix}{name}": scores[name]
            for prefix, table in (("", single), ("average_", single.groupby(level=0).mean()))
            for scores in [point_scores(table["observed"].to_numpy(), table[stage].to_numpy())]
            for name in ("rmse", "r2")
        }
        for stage in single.columns.drop("observed")
    }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("stage")
