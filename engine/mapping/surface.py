"""A model's predictions at many places, kept so that any limit or view follows at once."""

from concurrent.futures import Executor
from dataclasses import dataclass, field

import xarray as xr

from engine.mapping.predictor import Chunk, Predictor, Progress
from engine.models.demands import admitted_map


@dataclass(frozen=True, eq=False)
class PredictedSurface:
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
    ) -> "PredictedSurface":
        """Predict all targets, which is the slow part. `name` is the model's."""
        count = len(predictor.steps) * predictor.targets.sizes["site"]
        with admitted_map(predictor.fit, predictor.data, count, executor):
            chunks = list(predictor.chunks(True, progress, executor))
        predictor.check_some_succeeded()
        return cls(name, predictor, chunks)

    def results(self, limit: float | None, average: bool) -> xr.Dataset:
        """The results as `engine.predict` gives them. The latest of each kind is cached."""
        latest = self._latest.get(average)
        if latest is None or latest[0] != limit:
            dataset = self.predictor.gather(self.chunks, limit, average).assign_attrs(
                model=self.name
            )
            latest = self._latest[average] = limit, dataset
        return latest[1]
