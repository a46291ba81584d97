"""Writes every output under ever larger limits on a file's size, and prints what happened.

The limit stands for a full disk, and holds for this process alone.
"""

import json
import resource
import signal
import sys
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from unittest.mock import patch

import engine
from dashboard.report.document import write_report
from dashboard.state.autosave_directory import AutosaveDirectory, SavedStudy, new_key
from engine.io.writing import geotiff
from engine.io.writing.aggregates import write_aggregates
from engine.io.writing.filled_series import write_filled

LIMITS = (0, 300, 1_500, 2_500, 4_000, 12_000, 40_000, 150_000, 20_000_000)


@contextmanager
def files_up_to(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def writers():
    data = engine.load("midwest-ozone").isel(site=slice(12), time=slice(4))
    fit, grid = engine.make_model("mean").fit(data), engine.make_grid(data, 150)
    predict = partial(engine.write_predictions, fit, data, grid)
    areas = engine.predict_areas(fit, data, engine.make_areas(data, ["Illinois"]))
    change = engine.predict_change(fit, data, grid, "1987-06-03", "1987-06-05")
    study = engine.Study(data, validation=engine.cross_validate(data, "mean", "site-folds"))

    def filling_meanwhile(path):
        with patch.object(geotiff, "reserve"):
            predict(path)

    return {
        **{f"map{ending}": predict for ending in (".nc", ".tif", ".csv")},
        "late.tif": filling_meanwhile,
        "areas.nc": partial(write_aggregates, areas, data),
        "change.nc": partial(write_aggregates, change, data),
        "filled.csv": partial(write_filled, engine.fill_gaps(fit, data), data),
        "study.nc": partial(engine.save_study, study),
        "report.html": partial(write_report, study),
    }, study


def attempt(write, limit):
    try:
        with files_up_to(limit):
            write()
    except engine.InputError as error:
        return str(error)
    return None


def main(root):
    signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    outputs, study = writers()
    for name, write in outputs.items():
        (folder := root / name).mkdir()
        write(path := folder / name)
        whole = path.stat().st_size
        for limit in LIMITS[-3::2] if name == "report.html" else (*LIMITS, whole - 1):
            path.write_text("earlier")
            error = attempt(partial(write, path), limit)
            sizes = [file.stat().st_size for file in folder.iterdir()]
            print(json.dumps([name, error, sizes, whole]))
    for limit in LIMITS:
        directory = AutosaveDirectory(root / f"autosave-{limit}")
        error = attempt(partial(directory.write, study, SavedStudy(key := new_key())), limit)
        left = [path.name for path in directory.root.iterdir() if path.name == key]
        print(json.dumps(["autosave", error, left, None]))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
