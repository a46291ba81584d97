"""Programs that were written against a release keep working."""

from pathlib import Path

import pytest

from tests.released.interface import interface

RECORDS = sorted(Path(__file__).parent.glob("*.txt"))


@pytest.mark.parametrize("record", RECORDS, ids=lambda path: path.stem)
def test_nothing_that_was_released_is_gone(record):
    present = set(interface())
    assert [line for line in record.read_text("utf-8").splitlines() if line not in present] == []
