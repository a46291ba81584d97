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

_TIMEOUT_SECONDS = 3


class Cluster(Executor):
    """A connection to a running Dask cluster, for use as the `executor` of long computations.

    It is a `concurrent.futures.Executor`, and disconnects at the end of a `with` block. It needs
    the extra `krigeboard[cluster]`, and the scheduler and workers need this version of Krigeboard.

    An argument is sent once, however many tasks use it, and each worker fetches it once. If a
    worker dies, the others run its tasks again.

    Parameters
    ----------
    address : str
        The scheduler's address, such as "tcp://host:8786".

    Attributes
    ----------
    address : str
        The address that was given.

    Raises
    ------
    ClusterError
        If Dask is not installed, no scheduler answers or no worker appears within 3 seconds, or a
        worker has another version of Krigeboard.

    Examples
    --------
    After starting `dask scheduler` and `dask worker tcp://127.0.0.1:8786`:

    >>> import engine
    >>> data = engine.load("midwest-ozone")
    >>> with engine.Cluster("tcp://127.0.0.1:8786") as cluster:  # doctest: +SKIP
    ...     validation = engine.cross_validate(data, ["idw", "metric"], executor=cluster)
    """

    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise ClusterError("A cluster needs Dask: pip install 'krigeboard[cluster]'") from None
        try:
            self._client = Client(address, timeout=_TIMEOUT_SECONDS, set_as_default=False)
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
        """The number of tasks that the workers can run at once."""
        try:
            return max(sum(self._client.nthreads().values()), 1)
        except Exception:
            raise self._connection_lost() from None

    def submit(
        self, function: Callable[..., Any], /, *arguments: Any, **keywords: Any
    ) -> Future[Any]:
        """Run a function on a worker, with linear algebra limited to one thread.

        Parameters
        ----------
        function : callable
            A function or bound method that can be pickled.
        *arguments
            Its positional arguments. Each object is sent to the cluster only once, so it must not
            be changed afterwards.
        **keywords
            Its keyword arguments, which are sent with every task.

        Returns
        -------
        concurrent.futures.Future
            The function's result. Cancelling the future cancels the task.
        """
        if isinstance(function, MethodType):
            arguments = (function.__self__, *arguments)
            function = function.__func__
        try:
            shared = [self._send_once(argument) for argument in arguments]
            task = self._client.submit(_run, partial(function, **keywords), *shared, pure=False)
        except Exception:
            if self._client.status == "running":
                raise
            raise self._connection_lost() from None
        future: Future[Any] = Future()
        future.add_done_callback(lambda _: task.cancel() if future.cancelled() else None)
        task.add_done_callback(partial(self._copy_outcome, future))
        return future

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """Disconnect at once. The cluster itself keeps running.

        Parameters
        ----------
        wait, cancel_futures : bool
            Accepted as for any `Executor`, and ignored.
        """
        self._sent.clear()
        self._client.close()

    def _send_once(self, argument: Any) -> Any:
        """A Dask future of the argument. Unlike scattered data, it survives a worker's death."""
        with self._lock:
            if (key := id(argument)) not in self._sent:
                try:
                    weakref.finalize(argument, self._sent.pop, key, None).atexit = False
                except TypeError:  # a number or a text, which is cheap to send again
                    return argument
                self._sent[key] = self._client.submit(
                    _OpaqueArgument.unwrap, _OpaqueArgument(argument), pure=False
                )
            return self._sent[key]

    def _copy_outcome(self, future: Future[Any], task: Any) -> None:
        from distributed import KilledWorker

        with suppress(InvalidStateError):  # cancelled meanwhile
            try:
                future.set_result(task.result())
            except KilledWorker:
                future.set_exception(
                    FitError("Each worker that tried this died, perhaps for lack of memory.")
                )
            except BaseException as error:
                future.set_exception(error if task.status == "error" else self._connection_lost())

    def _connection_lost(self) -> ClusterError:
        return ClusterError(f"The connection to the Dask scheduler at '{self.address}' was lost.")

    def _check_workers(self) -> None:
        try:
            self._client.wait_for_workers(1, _TIMEOUT_SECONDS)
        except TimeoutError:
            raise ClusterError(f"The Dask scheduler at '{self.address}' has no workers.") from None
        versions = self._client.run(version, "krigeboard", on_error="return")
        local_version = version("krigeboard")
        if mismatched := [
            worker for worker, worker_version in versions.items() if worker_version != local_version
        ]:
            raise ClusterError(
                f"Install Krigeboard {local_version} on the worker at {mismatched[0]}."
            )


class _OpaqueArgument:
    """A wrapper that keeps Dask from traversing an argument in search of tasks."""

    def __init__(self, content: Any) -> None:
        self.content = content

    def unwrap(self) -> Any:
        return self.content


def _run(function: Callable[..., Any], *arguments: Any) -> Any:
    with one_blas_thread():
        return function(*arguments)
