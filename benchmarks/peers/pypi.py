"""The jobs of the Python peers. This runs in their environment, which has no engine."""

import json
import sys
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.peers.clock import timed

Record = dict[str, Any]


def read(folder: Path, name: str) -> Any:
    """A table with named columns."""
    return np.genfromtxt(folder / f"{name}.csv", delimiter=",", names=True)


def columns(table: Any, *names: str) -> Any:
    """Some of a table's columns, as a matrix."""
    return np.column_stack([table[name] for name in names])


def vecchia_fit(folder: Path, job: Record) -> Record:
    """A metric exponential covariance with a nugget and a constant mean."""
    import gpboost

    values = read(folder, "values")

    def fit() -> Any:
        model = gpboost.GPModel(
            gp_coords=columns(values, "day", "x", "y"),
            cov_function="matern_space_time",
            cov_fct_shape=0.5,
            gp_approx="vecchia",
            num_neighbors=int(job["neighbours"]),
            vecchia_ordering="time_random_space",
            num_parallel_threads=1,
        )
        model.fit(y=values["value"].copy(), X=np.ones((len(values), 1)))
        return model

    seconds, model = timed(fit, 1, warm=False)
    found = np.ravel(model.get_cov_pars(format_pandas=False)).tolist()
    names = ("nugget", "sill", "time_range", "space_range")
    return {"seconds": seconds, **dict(zip(names, found, strict=True))}


def global_kriging(folder: Path, job: Record) -> Record:
    """Ordinary kriging in space and time from all values."""
    import gstools

    values, targets = read(folder, "values"), read(folder, "targets")
    known, wanted = (columns(table, "x", "y", "day").T for table in (values, targets))
    model = gstools.Exponential(
        temporal=True,
        spatial_dim=2,
        var=job["sill"],
        len_scale=job["range"],
        nugget=job["nugget"],
        anis=[1, 1 / job["anisotropy"]],
    )
    # The default, a pseudo-inverse, is slower and not needed here.
    seconds, (mean, variance) = timed(
        lambda: gstools.krige.Ordinary(model, known, values["value"], pseudo_inv=False)(wanted),
        repeats=1,
        warm=False,
    )
    return {"seconds": seconds, "mean": mean.tolist(), "variance": variance.tolist()}


def daily_maps(folder: Path, job: Record) -> Record:
    """Ordinary kriging of each day from all of that day's values."""
    from pykrige.ok import OrdinaryKriging

    values, targets = read(folder, "values"), read(folder, "targets")
    # PyKrige's exponential range is three times ours.
    parameters = {"psill": job["sill"], "range": 3 * job["range"], "nugget": job["nugget"]}

    def krige(day: float) -> Any:
        known, wanted = values[values["day"] == day], targets[targets["day"] == day]
        model = OrdinaryKriging(known["x"], known["y"], known["value"], "exponential", parameters)
        return model.execute("points", wanted["x"], wanted["y"])

    seconds, maps = timed(lambda: [krige(day) for day in np.unique(targets["day"])])
    mean, variance = np.concatenate(maps, axis=1)
    return {"seconds": seconds, "mean": mean.tolist(), "variance": variance.tolist()}


def sample_variogram(folder: Path, job: Record) -> Record:
    """The bins that hold pairs, by lag and then by distance."""
    from skgstat import SpatioTemporalVariogram

    values = read(folder, "values")
    points = columns(values, "x", "y", "day")
    edges, lags = np.linspace(0, job["cutoff"], int(job["bins"]) + 1), np.arange(job["lags"])
    seconds, found = timed(
        lambda: SpatioTemporalVariogram(points, values["value"], xbins=edges, tbins=lags + 0.5)
    )
    pairs, gamma = found.bin_count.T, found.experimental.T
    return {
        "seconds": seconds,
        "pairs": pairs[pairs > 0].tolist(),
        "gamma": gamma[pairs > 0].tolist(),
    }


JOBS = {
    "GPBoost": vecchia_fit,
    "GSTools": global_kriging,
    "PyKrige": daily_maps,
    "scikit-gstat": sample_variogram,
}


def main(peer: str, folder: Path) -> Record:
    """A peer's answer, or nothing if it is not installed."""
    try:
        version = metadata.version(peer)
    except metadata.PackageNotFoundError:
        return {}
    job = read(folder, "job")
    return {"version": version, **JOBS[peer](folder, {n: job[n].item() for n in job.dtype.names})}


if __name__ == "__main__":
    print(f"\n{json.dumps(main(sys.argv[1], Path(sys.argv[2])))}")
