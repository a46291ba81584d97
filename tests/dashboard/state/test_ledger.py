import os
import shutil
from pathlib import Path

import numpy as np
import pytest

from dashboard.state.autosave_directory import new_key
from dashboard.state.storage.ledger import Ledger

CUTOFF = 1_000


@pytest.fixture
def ledger(tmp_path):
    Ledger(tmp_path).folder.mkdir()
    return Ledger(tmp_path)


def save(ledger, size, used_at, limit=10**9, name=None):
    name = name or new_key()
    if not ledger.make_room(name, limit - size, CUTOFF):
        return None
    (ledger.root / name).mkdir(exist_ok=True)
    (ledger.root / name / "file").write_bytes(bytes(size))
    os.utime(ledger.root / name, (used_at, used_at))
    ledger.record(name)
    return name


def names(ledger):
    return {path.name for path in ledger.root.iterdir()} - {"ledger"}


@pytest.mark.parametrize(("used_at", "limit"), [(1, 10**9), (1, 0), (2_000, 0)])
def test_a_save_looks_at_no_more_folders_when_there_are_more(ledger, monkeypatch, used_at, limit):
    """With room, with old work to delete, and with none."""
    listed, iterdir, counts = [], Path.iterdir, []
    monkeypatch.setattr(Path, "iterdir", lambda path: listed.append(path) or iterdir(path))
    for added in (30, 90):
        for _ in range(added):
            save(ledger, 10, used_at)
        full = 10 * len(names(ledger))
        listed.clear()
        assert bool(save(ledger, 10, used_at, limit or full)) == (used_at < CUTOFF)
        counts.append(len(listed))
    assert counts[0] == counts[1]


def test_it_deletes_what_a_scan_would(ledger):
    random, expected = np.random.default_rng(0), {}
    for _ in range(150):
        size, used_at = int(random.integers(1, 300)), random.uniform(0, 1.15 * CUTOFF)
        own = random.choice(sorted(expected)) if expected and random.random() < 0.3 else new_key()
        kept = {name: entry for name, entry in expected.items() if name != own}
        for name in sorted(kept, key=kept.get):
            if sum(s for _, s in kept.values()) + size > 4_000 and kept[name][0] < CUTOFF:
                del kept[name]
        fits = sum(s for _, s in kept.values()) + size <= 4_000
        expected = {**kept, own: (used_at, size)} if fits else expected
        assert bool(save(ledger, size, used_at, 4_000, str(own))) == fits
        assert names(ledger) == set(expected)


def test_work_that_was_opened_since_it_was_entered_is_spared(ledger):
    saved = [save(ledger, 10, age) for age in range(50)]
    for name in saved[:-1]:
        (ledger.root / name).touch()
    new = save(ledger, 10, 2_000, limit=500)
    assert names(ledger) == {*saved[:-1], new}


def test_it_notices_folders_that_others_add_or_delete(ledger):
    saved = [save(ledger, 10, 2_000 + age) for age in range(30)]
    shutil.copytree(ledger.root / saved[0], added := ledger.root / new_key())
    os.utime(ledger.root, (1, 1))  # the clock of a file system is coarser than this test
    assert save(ledger, 10, 3_000, limit=310) is None
    shutil.rmtree(ledger.root / saved[-1])
    os.utime(ledger.root, (2, 2))
    assert save(ledger, 10, 3_000, limit=310)
    assert added.exists()


@pytest.mark.parametrize("content", [b"", b"not a database" * 100])
def test_a_damaged_ledger_is_made_again(ledger, content):
    save(ledger, 100, 2_000)
    (ledger.folder / "folders.sqlite").write_bytes(content)
    assert save(ledger, 100, 2_000, limit=199) is None
    assert save(ledger, 100, 2_000, limit=200)
