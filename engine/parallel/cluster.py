"""A Dask cluster as an executor for folds and prediction chunks."""

import weakref
from collections.abc import Callable
from concurrent.futures import Executor, Future, InvalidStateError
from contextlib import suppress
from functools import partial
from importlib.metadata import version
from threading import Lock
from types import MethodType
from typing import Any

from engine.errors import ClusterError, FitError
from engine.parallel.threads import one_blas_thread

_PATIENCE_SECONDS = 3


class Cluster(Executor):
    """Connects to a running scheduler. It and its workers need this version of Krigeboard.

    An argument is sent once, however many tasks use it, and each worker fetches it once. The tasks
    of a worker that dies are run again by the others.
    """

    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise ClusterError("A cluster needs Dask: pip install 'krigeboard[cluster]'") from None
        try:
            self._client = Client(address, timeout=_PATIENCE_SECONDS, set_as_default=False)
        except Exception:
            raise ClusterError(
                f"No Dask scheduler answers at '{address}'. Check that it runs, and that the "
                "address has the form tcp://host:8786."
            ) from None
        self.address, self._lock = address, Lock()
        self._sent: dict[int, Any] = {}
        try:
            self._check_workers()
        except ClusterError:
            self.shutdown()
            raise

    @property
    def capacity(self) -> int:
        """The tasks that the workers can run at once."""
        try:
            return max(sum(self._client.nthreads().values()), 1)
        except Exception:
            raise self._lost() from None

    def submit(
        self, function: Callable[..., Any], /, *arguments: Any, **keywords: Any
    ) -> Future[Any]:
        if isinstance(function, MethodType):
            arguments = (function.__self__, *arguments)
            function = function.__func__
        try:
            shared = [self._shared(argument) for argument in arguments]
            task = self._client.submit(_run, partial(function, **keywords), *shared, pure=False)
        except Exception:
            if self._client.status == "running":
                raise
            raise self._lost() from None
        future: Future[Any] = Future()
        future.add_done_callback(lambda _: task.cancel() if future.cancelled() else None)
        task.add_done_callback(partial(self._deliver, future))
        return future

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """Disconnect. The cluster runs on."""
        self._sent.clear()
        self._client.close()

    def _shared(self, argument: Any) -> Any:
        """A task that yields the argument, which unlike scattered data outlives the workers."""
        with self._lock:
            if (key := id(argument)) not in self._sent:
                try:
                    weakref.finalize(argument, self._sent.pop, key, None).atexit = False
                except TypeError:  # a number or a text, which is cheap to send again
                    return argument
                self._sent[key] = self._client.submit(_Parcel.open, _Parcel(argument), pure=False)
            return self._sent[key]

    def _deliver(self, future: Future[Any], task: Any) -> None:
        from distributed import KilledWorker

        with suppress(InvalidStateError):  # cancelled meanwhile
            try:
                future.set_result(task.result())
            except KilledWorker:
                future.set_exception(
                    FitError("Each worker that tried this died, perhaps for lack of memory.")
                )
            except BaseException as error:
                future.set_exception(error if task.status == "error" else self._lost())

    def _lost(self) -> ClusterError:
        return ClusterError(f"The connection to the Dask scheduler at '{self.address}' was lost.")

    def _check_workers(self) -> None:
        try:
            self._client.wait_for_workers(1, _PATIENCE_SECONDS)
        except TimeoutError:
            raise ClusterError(f"The Dask scheduler at '{self.address}' has no workers.") from None
        found = self._client.run(version, "krigeboard", on_error="return")
        own = version("krigeboard")
        if others := [worker for worker, theirs in found.items() if theirs != own]:
            raise ClusterError(f"Install Krigeboard {own} on the worker at {others[0]}.")


class _Parcel:
    """Keeps Dask from looking into an argument."""

    def __init__(self, content: Any) -> None:
        self.content = content

    def open(self) -> Any:
        return self.content


def _run(function: Callable[..., Any], *arguments: Any) -> Any:
    with one_blas_thread():
        return function(*arguments)
