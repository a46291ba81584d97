"""Opening files, reading them again with other options, and editing the data."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial, reduce
from typing import Any

import xarray as xr
from param.parameterized import batch_call_watchers

from dashboard.state.files import WITHOUT_FILES, Files
from dashboard.state.store import Notice, Store, fields_for_files, load_example
from engine import AmbiguityError, InputError, sample_variogram
from engine.analysis.standards import default_standard
from engine.data.dataset import values_of, with_values
from engine.data.edits import Edit
from engine.errors import counted
from engine.io.options import ReadOptions
from engine.io.sources import Source
from engine.validation.setup import ValidationSetup

_MAX_CHOICES = 5
# A function to call once the changed data are shown.
Continuation = Callable[[], None] | None


def open_example(store: Store, name: str) -> None:
    """Switch to a bundled example."""
    _forget_changes(store)
    _open(store, "the example", lambda: load_example(name))


def open_upload(store: Store, sources: Sequence[Source]) -> None:
    """Switch to uploaded files. If they only make sense with those that just failed, use both."""
    title = sources[0].name + (f" and {len(sources) - 1} more" if len(sources) > 1 else "")
    earlier = store.latest_files

    def read() -> Files:
        alone = Files(title, tuple(sources)).read()
        is_failed = earlier.error is not None and earlier.inputs
        if alone.error is None or not is_failed or isinstance(alone.error, AmbiguityError):
            return alone
        together = _with_sources(earlier, sources).read()
        return (
            alone if together.error and not isinstance(together.error, AmbiguityError) else together
        )

    _forget_changes(store)
    _open(store, title, read)


def add_upload(store: Store, sources: Sequence[Source]) -> None:
    """Read uploaded files together with the open ones, such as a sites table or a covariate."""
    if store.latest_files.study is not None and not store.latest_files.inputs:
        raise InputError(WITHOUT_FILES)

    def start() -> None:
        files = _with_sources(store.latest_files, sources)
        if files.data is not None and files.options.variable is None:
            variable = files.data["value"].attrs["long_name"]
            files = replace(files, options=files.options.replace(variable=variable))
        _open(store, files.title, files.read, _edits_to_keep(store))

    store.data_changes.when_idle(start)


def open_holdout(store: Store, sources: Sequence[Source]) -> None:
    """Add uploaded files to the data, with their values marked as held out."""

    def start() -> None:
        files = replace(store.files, holdout=tuple(sources))
        _open(store, sources[0].name, files.read, store.edits)

    store.data_changes.when_idle(start)


def wanted_options(store: Store) -> ReadOptions:
    """The options of the latest files, with the changes that have yet to be read."""
    return store.latest_files.options.replace(**store.pending_options)


def reread(store: Store, then: Continuation = None, /, **changes: Any) -> None:
    """Read the open files again with other options.

    Changes that arrive during a reading are gathered, and read together once it has ended.
    """
    try:
        wanted_options(store).replace(**changes)
    except InputError as error:
        store.show_error(error)
        return

    def start() -> None:
        files, pending = store.latest_files, store.pending_options
        if pending or not changes:
            read = partial(files.read, **pending)
            _open(store, files.title, read, _edits_to_keep(store), then, pending)
        elif then is not None:
            then()

    store.pending_options = {**store.pending_options, **changes}
    store.data_changes.when_idle(start)


def set_edits(store: Store, edits: Sequence[Edit], then: Continuation = None) -> None:
    """Show the data as read, with these edits applied in turn."""
    _edit(store, lambda _: tuple(edits), then)


def add_edit(store: Store, edit: Edit, then: Continuation = None) -> None:
    """Apply one more edit, after any that are still under way."""
    _edit(store, lambda applied: (*applied, edit), then)


def _edit(
    store: Store, change: Callable[[tuple[Edit, ...]], tuple[Edit, ...]], then: Continuation
) -> None:
    lineage = store.files.lineage

    def start() -> None:
        files, current, edits = store.files, store.data, change(store.edits)
        is_one_more = bool(edits) and edits[:-1] == store.edits

        def work() -> Callable[[], object]:
            data = edits[-1].apply(current) if is_one_more else _edited(files, edits)
            return partial(store.set_data, data, sample_variogram(data), edits=edits)

        if files.lineage is lineage:
            _in_background(store, work, then)

    store.data_changes.when_idle(start)


def _forget_changes(store: Store) -> None:
    """Drop the changes that are waiting, as they were meant for the files now open."""
    store.data_changes.clear()
    store.pending_options = {}


def _in_background(
    store: Store,
    work: Callable[[], Callable[[], object]],
    then: Continuation,
    options: Mapping[str, Any] | None = None,
) -> None:
    """Run `work` in a thread. It returns a function, which updates the store on the event loop.

    `options` are the pending options that it reads.
    """

    def finish(show: Callable[[], object]) -> None:
        read = (options or {}).items()
        with batch_call_watchers(store):
            store.pending_options = dict(e for e in store.pending_options.items() if e not in read)
            show()

    def done(show: Callable[[], object]) -> None:
        finish(show)
        if then is not None:
            then()

    store.data_changes.run(work, done, lambda error: finish(partial(store.show_error, error)))


def _edits_to_keep(store: Store) -> tuple[Edit, ...]:
    """The edits, if the latest files are those in use, perhaps with other options or more files."""
    first, drafted = store.files.inputs[:1], store.latest_files.inputs[:1]
    return store.edits if first and drafted and first[0] is drafted[0] else ()


def _edited(files: Files, edits: Sequence[Edit]) -> xr.Dataset:
    assert files.data is not None
    return reduce(lambda data, edit: edit.apply(data), edits, files.data)


def _with_sources(files: Files, sources: Sequence[Source]) -> Files:
    """`files` with more inputs. A file that is sent again replaces its earlier version."""
    names = {source.name for source in sources}
    kept = [item for item in files.inputs if not (isinstance(item, Source) and item.name in names)]
    return replace(files, title=f"{files.title}, {sources[0].name}", inputs=(*kept, *sources))


def _open(
    store: Store,
    title: str,
    read: Callable[[], Files],
    edits: Sequence[Edit] = (),
    then: Continuation = None,
    options: Mapping[str, Any] | None = None,
) -> None:
    def work() -> Callable[[], object]:
        files = read()
        if files.data is None:
            return lambda: store.param.update(
                latest_files=files, notice=_error_notice(store, files)
            )
        if files.study is not None and files.lineage is not store.files.lineage:
            notice = Notice(f"Opened the study of {files.title}.", "info")
            return partial(store.set_data, **fields_for_files(files), notice=notice)
        known = store.data.attrs["warnings"] if files.lineage is store.files.lineage else ()
        remarks = [remark for remark in files.data.attrs["warnings"] if remark not in known]
        kept = tuple(edits)
        try:
            data = _edited(files, kept)
        except InputError as error:
            remarks.insert(0, f"The subsets and exclusions were undone: {error}")
            data, kept = files.data, ()
        changes = {
            "files": files,
            "latest_files": files,
            "edits": kept,
            "notice": _warnings_notice(remarks),
        }
        changes |= _kept_results(store, data)
        return partial(store.set_data, data, sample_variogram(data), **changes)

    # The Files view says this itself, as a notice would move the fields that are being filled in.
    if not (options and store.page == "Files"):
        store.notice = Notice(f"Reading {title}…", "info")
    _in_background(store, work, then, options)


def _kept_results(store: Store, data: xr.Dataset) -> dict[str, Any]:
    """The store's finished results, carried over if only the unit of the data has changed."""
    run, unit = store.run, data["value"].attrs["units"]
    results = {"areas": store.areas, "change": store.change}
    aggregates = {n: r.assign_attrs(units=unit) for n, r in results.items() if r is not None}
    has_results = run is not None and not run.running and run.data is store.data
    if not (has_results or store.search or aggregates):
        return {}
    if not with_values(store.data, values_of(store.data), units=unit).identical(data):
        return {}
    kept: dict[str, Any] = {"search": store.search, **aggregates}
    if run is None or not has_results:
        return kept
    validation = replace(run.validation, setup=ValidationSetup(data, run.validation.setup.folds))
    surface = None if store.surface is None else store.surface.assign_attrs(units=unit)
    run = replace(run, data=data, validation=validation)
    answer, limit = store.answer and store.answer.with_unit_of(data), store.limit
    if answer is not None and limit is None and (standard := default_standard(data)):
        limit = standard.limit
    return kept | {"run": run, "surface": surface, "answer": answer, "limit": limit}


def _error_notice(store: Store, files: Files) -> Notice:
    error = files.error
    if not isinstance(error, AmbiguityError):
        return Notice(str(error))
    choices = list(error.choices.items())
    answers = {
        label: partial(reread, store, **{error.option: value})
        for value, label in choices[:_MAX_CHOICES]
    }
    more = (
        " For other choices, use the options on the Check page."
        if len(choices) > _MAX_CHOICES
        else ""
    )
    return Notice(error.question + more, "warning", answers)


def _warnings_notice(remarks: list[str]) -> Notice | None:
    more = (
        f" The Check page has {counted(len(remarks) - 2, 'more remark')}."
        if len(remarks) > 2
        else ""
    )
    return Notice(" ".join(remarks[:2]) + more, "info") if remarks else None
