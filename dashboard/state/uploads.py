"""The files behind a study, as the autosave keeps them. A study's own file never holds them."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path

import numpy as np

from dashboard.state.files import Files
from engine import Study
from engine.io.examples import EXAMPLES
from engine.io.inputs import Input
from engine.io.preview import Preview
from engine.io.sources import Source
from engine.study.container import Group, Record, require


@dataclass(frozen=True, eq=False)
class Uploads:
    """Uploaded files, and a `record` of what each is for and of the preview that they gave.

    The record refers to an upload by its index in `sources`, whose names are only ever text. It
    holds a path only for a file that was named on the server's command line.
    """

    record: Record = field(default_factory=dict)
    sources: tuple[Source, ...] = ()

    @classmethod
    def of(cls, files: Files, covariates: Sequence[Source]) -> "Uploads":
        """What is needed to read `files` again, and the files of covariates for maps."""
        sources: list[Source] = []

        def entry(item: Input) -> Record:
            if isinstance(item, Source):
                sources.append(item)
                return {"upload": len(sources) - 1}
            is_example = isinstance(item, str) and item in EXAMPLES
            return {"example": item} if is_example else {"path": str(Path(str(item)).absolute())}

        sites = () if files.sites is None else (files.sites,)
        inputs = {"inputs": files.inputs, "sites": sites, "holdout": files.holdout}
        items = [item for group in inputs.values() for item in group]
        is_plain_example = files.example and len(items) == 1
        record: Record = {}
        if (
            files.inputs
            and not is_plain_example
            and all(isinstance(item, Source | str | Path) for item in items)
        ):
            record = {name: list(map(entry, group)) for name, group in inputs.items()}
            record |= {"previews": list(map(asdict, files.previews))}
            record |= {"variables": list(files.variables)}
        if covariates:
            record["covariates"] = list(map(entry, covariates))
        return cls(record, tuple(sources))

    @property
    def size(self) -> int:
        """The size of the uploaded files in bytes."""
        return sum(len(source.content) for source in self.sources)

    def files(self, study: Study) -> Files:
        """A study's files, ready to be read again if they were kept. Nothing is read now."""
        files, record = Files.of_study(study), self.record
        if "inputs" not in record:
            return files
        previews = tuple(Preview(**preview) for preview in record["previews"])
        files = replace(files, previews=previews, variables=tuple(record["variables"]))
        if not all(map(self._is_kept, [*record["inputs"], *record["sites"], *record["holdout"]])):
            return files
        inputs, sites, holdout = (
            tuple(map(self._input, record[name])) for name in ("inputs", "sites", "holdout")
        )
        return replace(files, inputs=inputs, sites=next(iter(sites), None), holdout=holdout)

    @property
    def covariates(self) -> tuple[Source, ...]:
        """The files of covariates for maps, if they were kept."""
        entries = filter(self._is_kept, self.record.get("covariates", ()))
        return tuple(self.sources[entry["upload"]] for entry in entries)

    def _is_kept(self, entry: Record) -> bool:
        return "upload" not in entry or bool(self.sources)

    def _input(self, entry: Record) -> Input:
        if "upload" in entry:
            return self.sources[int(entry["upload"])]
        return str(entry["example"]) if "example" in entry else Path(entry["path"])


def pack_sources(sources: Sequence[Source]) -> Group:
    """Files as one group: their names and sizes, and their contents end to end."""
    group = Group({"files": [[source.name, len(source.content)] for source in sources]})
    if content := b"".join(source.content for source in sources):
        group.add("content", np.frombuffer(content, np.uint8), ("byte",))
    return group


def unpack_sources(group: Group) -> tuple[Source, ...]:
    """The inverse of `pack_sources`."""
    content, sources, start = group.arrays.get("content", np.empty(0)), [], 0
    for name, size in group.record["files"]:
        sources.append(Source(str(name), content[start : start + size].tobytes()))
        start += size
    require(start == len(content), "its files are cut short")
    return tuple(sources)
