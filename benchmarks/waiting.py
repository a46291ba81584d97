"""What a user waits for, each beside a baseline from the same run.

Commands are timed from the start of their process. Arguments name the rows; by default all.
"""

import contextlib
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import psutil

import engine
from benchmarks.peers import beside_gstat
from benchmarks.peers.clock import timed
from benchmarks.peers.launch import PeerError
from benchmarks.peers.table import duration, line
from benchmarks.scale import write_network
from engine.analysis.request import AnalysisRequest
from engine.analysis.search import search_for

_COMMAND = str(Path(sys.executable).with_name("krigeboard"))


@dataclass(frozen=True)
class Finished:
    """A command's seconds, the peak bytes of all its processes together, and what it printed."""

    seconds: float
    peak: int
    output: str


def run(*arguments: str, **environment: str) -> Finished:
    """Run a command of Krigeboard."""
    start, peak = time.perf_counter(), 0
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        process = psutil.Popen(
            [_COMMAND, *arguments], stdout=output, stderr=errors, env=os.environ | environment
        )
        while process.poll() is None:
            with contextlib.suppress(psutil.Error):  # some process has just ended
                family = (process, *process.children(recursive=True))
                peak = max(peak, sum(member.memory_info().rss for member in family))
                process.wait(0.25)
        seconds = time.perf_counter() - start
        output.seek(0)
        errors.seek(0)
        if process.wait():
            sys.exit(errors.read())
        return Finished(seconds, peak, output.read())


def analyse(data: str, **environment: str) -> Finished:
    """Run an analysis with its report."""
    with tempfile.TemporaryDirectory() as folder:
        return run("analyse", data, "--report", f"{folder}/report.html", **environment)


def beside(work: str, seconds: float, baseline: str, its_seconds: float) -> str:
    """A line of the table."""
    ratio = seconds / its_seconds
    words = f"{ratio:.2g} ×" if ratio > 0.1 else f"1 / {1 / ratio:,.0f}"
    return line(work, duration(seconds), baseline, duration(its_seconds), words)


def inspecting() -> Iterator[str]:
    """Reading a file, against importing what reading needs."""
    commands = (
        [_COMMAND, "inspect", "de-pm10"],
        [sys.executable, "-c", "import xarray, pandas, pyproj"],
    )
    ours, imports = (
        timed(lambda c=c: subprocess.run(c, check=True, capture_output=True), 5)[0]  # type: ignore[misc]
        for c in commands
    )
    yield beside("`inspect de-pm10`", ours, "Importing xarray, pandas and pyproj", imports)


def leaving_sites_out() -> Iterator[str]:
    """Kriging each site from the others with one fit, against gstat."""
    arguments = ["cv", "de-pm10", "--model", "sum-metric", "--scheme", "site", "--no-refit"]
    runs = [json.loads(run(*arguments, "--json").output) for _ in range(3)]
    fresh = sorted(record["models"][0]["seconds"] for record in runs)[1]
    warm = beside_gstat.leave_site_out(engine.load("de-pm10"))
    work = "Leaving each site out, `sum-metric`"
    for label, seconds in (("as a new process reports it", fresh), ("warm", warm.seconds)):
        try:
            theirs = warm.run()["seconds"] * warm.scale
        except PeerError as error:
            yield line(f"{work}, {label}", duration(seconds), "gstat", str(error), "")
        else:
            yield beside(f"{work}, {label}", seconds, "gstat", theirs)


def searching() -> Iterator[str]:
    """Ten folds of the search, against ten folds of one model."""
    ours, single = (
        run("cv", "de-pm10", "--model", model, "--scheme", "site-folds").seconds
        for model in ("auto", "sum-metric")
    )
    yield beside("`cv de-pm10`, ten folds of `auto`", ours, "The same for `sum-metric`", single)


def analysing() -> Iterator[str]:
    """An analysis with nothing compiled, and the next one."""
    with tempfile.TemporaryDirectory() as cache:
        first, second = (analyse("de-pm10", NUMBA_CACHE_DIR=cache).seconds for _ in range(2))
    yield beside("The first `analyse de-pm10 --report` after installing", first, "The next", second)


def mapping() -> Iterator[str]:
    """A year's map of 20,000 cells from the search's blend, against one of a quarter as many."""
    data = engine.load("de-pm10")
    fine, coarse = (engine.make_grid(data, size, region="Germany") for size in (4.22, 8.44))
    model = search_for(data, AnalysisRequest("place"), engine.make_model("auto"))  # type: ignore[arg-type]
    fit, data, fine = engine.fit_for_targets(model, data, fine)
    small = timed(lambda: engine.predict(fit, data, coarse, limit=50, average=True), 1)[0]
    large = timed(lambda: engine.predict(fit, data, fine, limit=50, average=True), 1, False)[0]
    work = f"A year's map of {fine.sizes['site']:,} cells from `auto`"
    yield beside(work, large, f"{coarse.sizes['site']:,} cells", small)


def scaling() -> Iterator[str]:
    """An analysis of a large simulated network, against one of a quarter of the values."""
    runs = []
    with tempfile.TemporaryDirectory() as folder:
        for sites, times in ((500, 3_650), (250, 1_825)):
            write_network(path := Path(folder, "network.csv"), sites, times, "D")
            runs.append(analyse(str(path)))
    large, small = runs
    yield beside(
        f"`analyse` of 500 sites × 3,650 days, in {large.peak / 1e9:.1f} GB",
        large.seconds,
        f"250 sites × 1,825 days, in {small.peak / 1e9:.1f} GB",
        small.seconds,
    )


ROWS = {
    "inspect": inspecting,
    "sites": leaving_sites_out,
    "auto": searching,
    "analyse": analysing,
    "map": mapping,
    "scale": scaling,
}


def main() -> None:
    """Print the table, a row at a time."""
    print(f"| Work | Time | Baseline | Its time | Ratio |\n{'|---' * 5}|")
    for name in sys.argv[1:] or ROWS:
        for row in ROWS[name]():
            print(row, flush=True)


if __name__ == "__main__":
    main()
