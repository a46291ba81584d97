"""A validation that stops early: saving its finished folds, and going on from them."""

import os
import shlex
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from dashboard.cli.common import fail, warn
from dashboard.cli.interrupts import interruptibly

if TYPE_CHECKING:
    from engine import Study, Validation


@contextmanager
def saving_if_stopped(study_so_far: Callable[[], "Study"], path: Path | None) -> Iterator[None]:
    """If anything ends the block early, save the folds: to `path`, or else to a temporary file."""
    try:
        yield
    except BaseException:
        study = study_so_far()
        if (validation := study.validation) is not None and validation.results:
            done = f"{progress_text(validation)} are finished"
            if saved := interruptibly(_save_somewhere, study, path):
                command = f"krigeboard cv --resume {shlex.quote(str(saved))}"
                warn([f"{done}, and saved in '{saved}'. To go on: {command}"], "Note")
            else:
                warn([f"{done}, but they could not be saved."])
        raise


def open_to_resume(path: Path) -> "Study":
    """A study that holds a validation, less the folds that failed, which get another try."""
    import numpy as np

    from engine import open_study

    study = open_study(path)
    if (validation := study.validation) is None:
        fail(f"The study '{path}' holds no validation, so there is nothing to resume.")
    kept = tuple(r for r in validation.results if np.isfinite(r.columns["mean"]).any())
    return replace(study, validation=replace(validation, results=kept))


def check_resumes(plan: "Validation", earlier: "Validation", path: Path) -> None:
    """Refuse to start afresh unnoticed, and say how much is kept."""
    if not plan.setup.data.identical(earlier.setup.data):
        fail(f"The study '{path}' is of other data. Leave DATA out to use the study's own.")
    if plan.setup is not earlier.setup:
        fail(
            f"The study '{path}' has other folds, or differs in --refit. Leave those options out "
            "to use the study's own."
        )
    warn([f"Going on from {progress_text(plan)}."], "Note")


def progress_text(validation: "Validation") -> str:
    """The finished folds among all, counted for each model."""
    return f"{len(validation.results):,} of {validation.n_folds * len(validation.models):,} folds"


def _save_somewhere(study: "Study", path: Path | None) -> Path | None:
    from engine import InputError, save_study

    def saves_to(place: Path) -> bool:
        try:
            save_study(study, place)
        except InputError as error:
            if place != path:
                place.unlink(missing_ok=True)
                warn([str(error)])
            return False
        return True

    if path is not None and saves_to(path):
        return path
    with suppress(OSError):
        handle, name = tempfile.mkstemp(".nc", "krigeboard-folds-")  # only its owner can read it
        os.close(handle)
        if saves_to(Path(name)):
            return Path(name)
    return None
