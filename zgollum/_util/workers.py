"""Many calls that share a costly state: here, on local processes or on a Dask cluster."""

import contextlib
import functools
import os
import pickle
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Future, wait
from numbers import Integral
from typing import Any, TypeVar

from zgollum._util.cluster import dask_client, run_on_cluster
from zgollum._util.threads import cores, serial, single_threaded_blas
from zgollum.errors import InputError, ZgollumError

S = TypeVar("S")
T = TypeVar("T")
R = TypeVar("R")

# With less work than this left, new processes would hardly be ready before it ends.
_START_SECONDS = 6.0
_QUEUED = 2
_ONE_THREAD = dict.fromkeys(
    ("ZGOLLUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"
)


def map_with_state(
    setup: Callable[[], S],
    function: Callable[[S, T], R],
    items: Iterable[T],
    *,
    cluster: Any = None,
    processes: int | None = None,
) -> Generator[tuple[int, R], None, None]:
    """Yield (position, function(state, item)) as the calls end, in any order.

    Each call has one thread, so that its result does not depend on where it ran. Warnings that
    other processes give do not come back: put them into the result.

    Parameters
    ----------
    setup
        Returns the state. It is sent to each worker once, and run there once.
    function
        Does one batch. The threads of a Dask worker share the state.
    cluster
        A Dask client, cluster or scheduler address.
    processes
        How many local processes work, this one among them. The default is one a core, if the
        first items show that the job is long enough to pay for starting them.
    """
    if processes is not None and not (isinstance(processes, Integral) and processes > 0):
        raise InputError(f"processes must be a positive whole number, not {processes!r}")
    if processes is not None and cluster is not None:
        raise InputError("give either a cluster or a number of local processes, not both")
    job, listed = _Job(setup, function), list(items)
    if cluster is not None:
        return _on_cluster(job, listed, cluster)
    return _locally(job, deque(enumerate(listed)), processes)


class _Job:
    def __init__(self, setup: Callable[[], Any], function: Callable[[Any, Any], Any]) -> None:
        self._setup, self._function = setup, function
        self._state: list[Any] = []
        self._lock = threading.Lock()

    def __call__(self, item: Any) -> Any:
        with serial(), single_threaded_blas():
            with self._lock:
                if not self._state:
                    self._state.append(self._setup())
            return self._function(self._state[0], item)

    def pack(self) -> bytes:
        from cloudpickle import dumps

        try:
            return bytes(dumps((self._setup, self._function)))
        except (pickle.PicklingError, TypeError, AttributeError) as error:
            raise InputError(
                f"the job cannot be sent to other processes ({error}); use processes=1"
            ) from None


class _Packed:
    """A job in a worker. It is unpacked by its first call, whose errors reach the caller."""

    def __init__(self, packed: bytes) -> None:
        self._job: bytes | _Job = packed
        self._lock = threading.Lock()

    def __call__(self, item: Any) -> Any:
        with self._lock:
            if isinstance(self._job, bytes):
                self._job = _Job(*pickle.loads(self._job))
        return self._job(item)


_jobs: dict[str, _Packed] = {}


def _run(name: str, item: Any) -> Any:
    return _jobs[name](item)


def _locally(
    job: _Job, waiting: deque[tuple[int, Any]], processes: int | None
) -> Generator[tuple[int, Any], None, None]:
    count, spent, done = processes or cores(), 0.0, 0
    while waiting and (processes is None or count == 1 or len(waiting) == 1):
        position, item = waiting.popleft()
        start = time.perf_counter()
        result = job(item)
        # The first call also sets up and compiles, so it says little about the others.
        spent += time.perf_counter() - start if done else 0.0
        yield position, result
        if count > 1 and len(waiting) > 1 and spent * len(waiting) > _START_SECONDS * max(done, 1):
            break
        done += 1
    if waiting:
        yield from _with_helpers(job, waiting, min(count, len(waiting)) - 1)


def _with_helpers(
    job: _Job, waiting: deque[tuple[int, Any]], helpers: int
) -> Iterator[tuple[int, Any]]:
    from loky import ProcessPoolExecutor

    pool = ProcessPoolExecutor(
        helpers, initializer=_start_helper, initargs=(job.pack(), os.getpid()), env=_ONE_THREAD
    )
    running: dict[Future[Any], int] = {}
    try:
        while waiting or running:
            # Near the end, no helper is given a queue while this process would stand idle.
            while len(waiting) > 1 and len(running) < max(
                helpers, min(_QUEUED * helpers, len(waiting) - 1)
            ):
                position, item = waiting.popleft()
                running[pool.submit(_run, "", item)] = position
            if waiting:
                position, item = waiting.popleft()
                yield position, job(item)
            for future in wait(running, 0 if waiting else None, "FIRST_COMPLETED").done:
                yield running.pop(future), future.result()
    except BrokenExecutor as error:
        raise ZgollumError(
            "a worker process died, most often for lack of memory; use fewer processes"
        ) from error
    finally:
        pool.shutdown(kill_workers=True)


def _start_helper(packed: bytes, parent: int) -> None:
    def watch() -> None:
        # An orphan is adopted by another process. No signal says so if the parent was killed.
        while os.getppid() == parent:
            time.sleep(0.3)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
    _jobs[""] = _Packed(packed)


def _on_cluster(
    job: _Job, items: list[Any], cluster: Any
) -> Generator[tuple[int, Any], None, None]:
    if not items:
        return
    with dask_client(cluster) as client:
        name = f"zgollum-{uuid.uuid4().hex}"
        client.register_plugin(_plugin(name, job.pack()), name=name)
        try:
            yield from run_on_cluster(client, (functools.partial(_run, name, i) for i in items))
        finally:
            # A worker that is just dying needs no cleaning.
            with contextlib.suppress(OSError, ValueError):
                client.unregister_worker_plugin(name)


def _plugin(name: str, packed: bytes) -> Any:
    """Return the job as a plugin, which the scheduler hands to every worker that ever joins."""
    from distributed import WorkerPlugin

    class Plugin(WorkerPlugin):
        def setup(self, worker: Any) -> None:
            _install(name, packed)

        def teardown(self, worker: Any) -> None:
            _install(name, None)

    return Plugin()


def _install(name: str, packed: bytes | None) -> None:
    if packed is None:
        _jobs.pop(name, None)
    else:
        _jobs[name] = _Packed(packed)
