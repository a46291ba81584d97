"""The time of one autosave, by the number of studies that are saved already."""

import os
import statistics
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import engine
from dashboard.state.autosave_directory import AutosaveDirectory, SavedStudy, new_key
from engine.study.study import Story

COUNTS, SAVES = (0, 500, 5_000), 15
_OTHER_BYTES = 40_000


def add_studies(root: Path, count: int) -> None:
    """Folders like those of small studies, last opened long ago."""
    for _ in range(count):
        (folder := root / new_key()).mkdir(parents=True)
        for _ in range(4):
            with (folder / new_key()).open("wb") as file:
                file.truncate(_OTHER_BYTES // 4)
        os.utime(folder, (0, 0))


def save_seconds(directory: AutosaveDirectory, study: engine.Study, is_new: bool) -> float:
    """The median processor time of saving a new study, or else a change of its notes."""
    saved, seconds = directory.write(study, SavedStudy(new_key())), []
    for number in range(SAVES):
        changed = replace(study, story=Story(notes=str(number)))
        started_at = time.process_time()
        saved = directory.write(changed, SavedStudy(new_key()) if is_new else saved)
        seconds.append(time.process_time() - started_at)
    return statistics.median(seconds)


def scan_seconds(root: Path) -> float:
    """The baseline: the processor time of adding up the sizes of all files."""
    started_at = time.process_time()
    sum(file.stat().st_size for folder in root.iterdir() for file in folder.iterdir())
    return time.process_time() - started_at


def main() -> None:
    """Print a row for each number of studies."""
    study = engine.Study(engine.load("midwest-ozone"))
    print("| Saved studies | A change | A new study, when full | Scanning the folder |")
    print("|---|---|---|---|")
    for count in COUNTS:
        with tempfile.TemporaryDirectory() as home:
            directory = AutosaveDirectory(Path(home) / "autosave")
            add_studies(directory.root, count)
            change, scan = save_seconds(directory, study, False), scan_seconds(directory.root)
            full = replace(directory, max_total_bytes=count * _OTHER_BYTES) if count else directory
            times = (change, save_seconds(full, study, True), scan)
            print(f"| {count:,} |", *(f"{1000 * each:.0f} ms |" for each in times), flush=True)


if __name__ == "__main__":
    main()
