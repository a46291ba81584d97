"""Opening examples and uploads. Only bundled names and uploaded bytes get here, never a path."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import xarray as xr

import engine
from dashboard.state.store import Notice, Store, example
from engine import AmbiguityError, SampleVariogram
from engine.io.examples import EXAMPLES
from engine.io.sources import Source


def open_example(store: Store, name: str) -> None:
    """Switch to a bundled example."""
    _open(store, lambda: example(name), EXAMPLES[name].title, store.complain)


def open_upload(store: Store, sources: Sequence[Source], **options: Any) -> None:
    """Switch to uploaded files. If they can be read in two ways, ask which."""

    def failed(error: Exception) -> None:
        if isinstance(error, AmbiguityError):
            answers = {
                words: partial(open_upload, store, sources, **{**options, error.option: value})
                for value, words in error.choices.items()
            }
            store.notice = Notice(error.question, "warning", answers)
        else:
            store.complain(error)

    title = sources[0].name + f" and {len(sources) - 1} more" * (len(sources) > 1)
    _open(store, lambda: engine.load(*sources, **options), title, failed)


def _open(
    store: Store, read: Callable[[], xr.Dataset], title: str, failed: Callable[[Exception], None]
) -> None:
    def work() -> tuple[xr.Dataset, SampleVariogram]:
        data = read()
        return data, engine.sample_variogram(data)

    def done(result: tuple[xr.Dataset, SampleVariogram]) -> None:
        warnings = " ".join(result[0].attrs["warnings"])
        store.show(*result, title=title, notice=Notice(warnings, "info") if warnings else None)

    store.notice = Notice(f"Reading {title}…", "info")
    store.background.run("open", work, done, failed)
