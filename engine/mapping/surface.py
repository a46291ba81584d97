"""A model's predictions at many places, kept so that any limit or view follows at once."""

from concurrent.futures import Executor
from dataclasses import dataclass, field

import xarray as xr

from engine.mapping.predictor import Chunk, Predictor, Progress


@dataclass(frozen=True, eq=False)
class Predictions:
    """The distributions at each place and time, and of each place's average."""

    name: str
    predictor: Predictor
    chunks: list[Chunk]
    _latest: dict[bool, tuple[float | None, xr.Dataset]] = field(default_factory=dict)

    @classmethod
    def make(
        cls,
        name: str,
        predictor: Predictor,
        progress: Progress | None = None,
        executor: Executor | None = None,
    ) -> "Predictions":
        """The slow part. `name` is the model's."""
        chunks = list(predictor.chunks(True, progress, executor))
        predictor.check_some_succeeded()
        return cls(name, predictor, chunks)

    def results(self, limit: float | None, average: bool) -> xr.Dataset:
        """As ``engine.predict`` gives them."""
        latest = self._latest.get(average)
        if latest is None or latest[0] != limit:
            found = self.predictor.gather(self.chunks, limit, average).assign_attrs(model=self.name)
            latest = self._latest[average] = limit, found
        return latest[1]
