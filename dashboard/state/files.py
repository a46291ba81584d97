"""The files that a tab has open, and what came of reading them."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import xarray as xr

from engine import InputError, KrigeboardError, Study, add_holdout, load_holdout, open_study
from engine.data.dataset import HELD_OUT
from engine.io.assembly.assemble import variable_names
from engine.io.examples import EXAMPLES
from engine.io.inputs import Input
from engine.io.load import Reading
from engine.io.options import ReadOptions
from engine.io.preview import Preview, previews
from engine.io.sources import Source
from engine.study.files import study_source
from engine.study.study import Origin

WITHOUT_FILES = (
    "A study holds its data, but not the files that they came from. To read those another way or "
    "add to them, open them again; your models stay."
)


@dataclass(frozen=True, eq=False)
class Files:
    """Inputs and options. After :meth:`read` there is `data` or an `error`, and all that was seen.

    A browser supplies only bytes and examples' names. Paths come from the command line alone.
    `study` is where the data came from, if they were not read here. All readings of the same
    files share their `lineage`.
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
            files = again if (again := named.read()).error is None else files
        return replace(files, data=study.unedited if study.edits else study.data, study=study)

    @property
    def example(self) -> str:
        """The name of the bundled example, if that is the only input."""
        first = self.inputs[0] if len(self.inputs) == 1 else ""
        return first if isinstance(first, str) and first in EXAMPLES else ""

    @property
    def origin(self) -> Origin:
        """How a script would read the same."""
        holdout = _names(self.holdout)
        if self.study is not None and not self.inputs:
            return self.study.origin.replace(holdout=holdout or self.study.origin.holdout)
        sites = next(iter(_names(() if self.sites is None else (self.sites,))), None)
        return Origin(files=_names(self.inputs), sites=sites, holdout=holdout, options=self.options)

    def read(self, **changes: Any) -> "Files":
        """Read the inputs, with some options changed. A study on its own is opened as one."""
        options = self.options.replace(**changes)
        seen = replace(self, options=options, previews=(), variables=(), data=None, error=None)
        try:
            if self.study is not None and not self.inputs:
                return replace(seen, data=seen._with_holdout(self._stored(self.study, options)))
            if len(self.inputs) == 1 and (source := study_source(self.inputs[0])):
                return Files.of_study(open_study(source), self.title)
            given = options.model_dump(exclude_defaults=True)
            reading = Reading.of(*self.inputs, sites=self.sites, **given)
            seen = replace(seen, options=reading.options, previews=tuple(previews(reading)))
            seen = replace(seen, variables=tuple(variable_names(reading.contents)), study=None)
            return replace(seen, data=seen._with_holdout(reading.dataset()))
        except KrigeboardError as error:
            return replace(seen, error=error.with_traceback(None))

    def _stored(self, study: Study, options: ReadOptions) -> xr.Dataset:
        if options != self.options or (self.holdout and HELD_OUT in study.unedited.coords):
            raise InputError(WITHOUT_FILES)
        return study.unedited

    def _with_holdout(self, data: xr.Dataset) -> xr.Dataset:
        if not self.holdout:
            return data
        given = self.options.model_dump(exclude_defaults=True)
        return add_holdout(data, load_holdout(data, *self.holdout, sites=self.sites, **given))


def _names(inputs: tuple[Input, ...]) -> tuple[str, ...]:
    """An uploaded folder goes by its own name. Objects in memory have none."""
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
