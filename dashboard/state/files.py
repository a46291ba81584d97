"""The files that a tab has open, and the result of reading them."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import xarray as xr

from engine import InputError, KrigeboardError, Study, add_holdout, load_holdout, open_study
from engine.data.dataset import HELD_OUT, values_of, with_values
from engine.io.assembly.assemble import variable_names
from engine.io.examples import EXAMPLES
from engine.io.inputs import Input
from engine.io.load import OpenedInputs
from engine.io.options import ReadOptions
from engine.io.preview import Preview, previews
from engine.io.sources import Source
from engine.study.files import study_source
from engine.study.study import Origin

WITHOUT_FILES = (
    "The data are here, but not the files that they came from. To read those another way or add "
    "to them, open them again; your models stay."
)


@dataclass(frozen=True, eq=False)
class Files:
    """A set of inputs with their reading options, and the result of reading them.

    After `read` there is either `data` or an `error`, with the `previews` and `variables` that were
    found. A browser supplies only bytes and the names of examples; paths come from the command line
    alone. `study` is where the data came from, if they were not read here. `lineage` is a token
    that all readings of the same files share.
    """

    title: str
    inputs: tuple[Input, ...] = ()
    sites: Input | None = None
    options: ReadOptions = field(default_factory=ReadOptions)
    holdout: tuple[Input, ...] = ()
    previews: tuple[Preview, ...] = ()
    variables: tuple[str, ...] = ()
    data: xr.Dataset | None = None
    error: KrigeboardError | None = None
    study: Study | None = None
    lineage: object = field(default_factory=object)

    @classmethod
    def of_study(cls, study: Study, title: str = "Study") -> "Files":
        """A study's own data. Of the names in its origin, only an example's is ever opened."""
        origin = study.origin
        files = cls(study.source or title, options=origin.options)
        named = replace(files, inputs=origin.files)
        if named.example and origin.sites is None and not origin.holdout:
            files = reloaded if (reloaded := named.read()).error is None else files
        return replace(files, data=study.unedited if study.edits else study.data, study=study)

    @property
    def example(self) -> str:
        """The name of the bundled example, if that is the only input."""
        first = self.inputs[0] if len(self.inputs) == 1 else ""
        return first if isinstance(first, str) and first in EXAMPLES else ""

    @property
    def origin(self) -> Origin:
        """The file names and options with which a script would read the same data."""
        holdout = _names(self.holdout)
        if self.study is not None and not self.inputs:
            origin = self.study.origin
            return origin.replace(holdout=holdout or origin.holdout, options=self.options)
        sites = next(iter(_names(() if self.sites is None else (self.sites,))), None)
        return Origin(files=_names(self.inputs), sites=sites, holdout=holdout, options=self.options)

    def read(self, **changes: Any) -> "Files":
        """Read the inputs, with some options changed. A study on its own is opened as one."""
        options = self.options.replace(**changes)
        result = replace(self, options=options, previews=(), variables=(), data=None, error=None)
        try:
            if self.study is not None and not self.inputs:
                data = _with_holdout(self._stored(self.study, options), result)
                return replace(self, options=options, data=data, error=None)
            if len(self.inputs) == 1 and (source := study_source(self.inputs[0])):
                return Files.of_study(open_study(source), self.title)
            arguments = options.model_dump(exclude_defaults=True)
            reading = OpenedInputs.of(*self.inputs, sites=self.sites, **arguments)
            result = replace(result, options=reading.options, previews=tuple(previews(reading)))
            result = replace(result, variables=tuple(variable_names(reading.contents)), study=None)
            return replace(result, data=_with_holdout(reading.dataset(), result))
        except KrigeboardError as error:
            return replace(result, error=error.with_traceback(None))

    def _stored(self, study: Study, options: ReadOptions) -> xr.Dataset:
        """A study's data. Without their files, only their unit can be changed."""
        data, stored = study.unedited, study.origin.options
        has_other_options = options.replace(units=stored.units) != stored
        if has_other_options or (self.holdout and HELD_OUT in data.coords):
            raise InputError(WITHOUT_FILES)
        if options.units in (None, stored.units):
            return data
        return with_values(data, values_of(data), units=options.units)


def _with_holdout(data: xr.Dataset, files: Files) -> xr.Dataset:
    if not files.holdout:
        return data
    arguments = files.options.model_dump(exclude_defaults=True)
    return add_holdout(data, load_holdout(data, *files.holdout, sites=files.sites, **arguments))


def _names(inputs: tuple[Input, ...]) -> tuple[str, ...]:
    """The inputs' names, with an uploaded folder as one. Empty if any is an object in memory."""
    names = []
    for item in inputs:
        if isinstance(item, Source):
            name = item.name.partition("/")[0]
            names.append(f"./{name}" if name in EXAMPLES else name)
        elif isinstance(item, str | Path):
            names.append(str(item))
        else:
            return ()
    return tuple(dict.fromkeys(names))
