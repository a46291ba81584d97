"""Opening files, reading them again with other options, and editing the data."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial, reduce
from typing import Any

import xarray as xr

from dashboard.state.files import WITHOUT_FILES, Files
from dashboard.state.store import Notice, Store, example, opened
from engine import AmbiguityError, InputError, sample_variogram
from engine.analysis.standards import default_standard
from engine.data.dataset import values_of, with_values
from engine.data.edits import Edit
from engine.errors import counted
from engine.io.sources import Source
from engine.validation.setup import Setup

_MAX_ANSWERS = 5
# What to do once the changed data are shown.
Then = Callable[[], None] | None


def open_example(store: Store, name: str) -> None:
    """Switch to a bundled example."""
    _open(store, "the example", lambda: example(name))


def open_upload(store: Store, sources: Sequence[Source]) -> None:
    """Switch to uploaded files. If they only make sense with those that just failed, use both."""
    title = sources[0].name + (f" and {len(sources) - 1} more" if len(sources) > 1 else "")
    earlier = store.draft

    def read() -> Files:
        alone = Files(title, tuple(sources)).read()
        is_failed = earlier.error is not None and earlier.inputs
        if alone.error is None or not is_failed or isinstance(alone.error, AmbiguityError):
            return alone
        together = _joined(earlier, sources).read()
        return (
            alone if together.error and not isinstance(together.error, AmbiguityError) else together
        )

    _open(store, title, read)


def add_upload(store: Store, sources: Sequence[Source]) -> None:
    """Read uploaded files together with the open ones, such as a sites table or a covariate."""
    if store.draft.study is not None and not store.draft.inputs:
        raise InputError(WITHOUT_FILES)
    files = _joined(store.draft, sources)
    if files.data is not None and files.options.variable is None:
        files = replace(
            files, options=files.options.replace(variable=files.data["value"].attrs["long_name"])
        )
    _open(store, files.title, files.read, _edits_to_keep(store))


def open_holdout(store: Store, sources: Sequence[Source]) -> None:
    """Add uploaded files to the data, with their values marked as held out."""
    _open(store, sources[0].name, replace(store.files, holdout=tuple(sources)).read, store.edits)


def reread(store: Store, then: Then = None, /, **changes: Any) -> None:
    """Read the open files again with other options."""
    files = store.draft
    _open(store, files.title, lambda: files.read(**changes), _edits_to_keep(store), then)


def set_edits(store: Store, edits: Sequence[Edit], then: Then = None) -> None:
    """Show the data as read, with these edits applied in turn."""
    files, current, applied = store.files, store.data, store.edits
    is_one_more = tuple(edits[:-1]) == applied and len(edits) > len(applied)

    def work() -> Callable[[], None]:
        data = edits[-1].apply(current) if is_one_more else _edited(files, edits)
        return partial(store.show, data, sample_variogram(data), edits=tuple(edits))

    _in_background(store, work, then)


def _in_background(store: Store, work: Callable[[], Callable[[], None]], then: Then) -> None:
    """`work` returns the function that shows its outcome."""

    def done(show: Callable[[], None]) -> None:
        show()
        if then is not None:
            then()

    store.background.run("open", work, done, store.complain)


def _edits_to_keep(store: Store) -> tuple[Edit, ...]:
    """The edits, if the draft is the files in use, perhaps with other options or more files."""
    first, drafted = store.files.inputs[:1], store.draft.inputs[:1]
    return store.edits if first and drafted and first[0] is drafted[0] else ()


def _edited(files: Files, edits: Sequence[Edit]) -> xr.Dataset:
    assert files.data is not None
    return reduce(lambda data, edit: edit.apply(data), edits, files.data)


def _joined(files: Files, sources: Sequence[Source]) -> Files:
    """A file that is sent again replaces its earlier version."""
    names = {source.name for source in sources}
    kept = [item for item in files.inputs if not (isinstance(item, Source) and item.name in names)]
    return replace(files, title=f"{files.title}, {sources[0].name}", inputs=(*kept, *sources))


def _open(
    store: Store,
    title: str,
    read: Callable[[], Files],
    edits: Sequence[Edit] = (),
    then: Then = None,
) -> None:
    def work() -> Callable[[], None]:
        files = read()
        if files.data is None:
            return lambda: store.param.update(draft=files, notice=_question(store, files))
        if files.study is not None and files.lineage is not store.files.lineage:
            notice = Notice(f"Opened the study of {files.title}.", "info")
            return partial(store.show, **opened(files), notice=notice)
        remarks, kept = list(files.data.attrs["warnings"]), tuple(edits)
        try:
            data = _edited(files, kept)
        except InputError as error:
            remarks.insert(0, f"The subsets and exclusions were undone: {error}")
            data, kept = files.data, ()
        changes = {"files": files, "draft": files, "edits": kept, "notice": _remarks(remarks)}
        changes |= _kept_results(store, data)
        return partial(store.show, data, sample_variogram(data), **changes)

    store.notice = Notice(f"Reading {title}…", "info")
    _in_background(store, work, then)


def _kept_results(store: Store, data: xr.Dataset) -> dict[str, Any]:
    """The finished results, if the data have only had their unit stated."""
    run, unit = store.run, data["value"].attrs["units"]
    if run is None or run.running or run.data is not store.data:
        return {}
    if not with_values(store.data, values_of(store.data), units=unit).identical(data):
        return {}
    validation = replace(run.validation, setup=Setup(data, run.validation.setup.folds))
    surface = None if store.surface is None else store.surface.assign_attrs(units=unit)
    run = replace(run, data=data, validation=validation)
    answer, limit = store.answer and store.answer.with_unit_of(data), store.limit
    if answer is not None and limit is None and (standard := default_standard(data)):
        limit = standard.limit
    return {"run": run, "surface": surface, "answer": answer, "limit": limit}


def _question(store: Store, files: Files) -> Notice:
    error = files.error
    if not isinstance(error, AmbiguityError):
        return Notice(str(error))
    choices = list(error.choices.items())
    answers = {
        words: partial(reread, store, **{error.option: value})
        for value, words in choices[:_MAX_ANSWERS]
    }
    more = (
        " For other choices, use the options on the Data page."
        if len(choices) > _MAX_ANSWERS
        else ""
    )
    return Notice(error.question + more, "warning", answers)


def _remarks(remarks: list[str]) -> Notice | None:
    more = (
        f" The Data page has {counted(len(remarks) - 2, 'more remark')}."
        if len(remarks) > 2
        else ""
    )
    return Notice(" ".join(remarks[:2]) + more, "info") if remarks else None
