"""A Dask cluster."""

import contextlib
import functools
import itertools
import uuid
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from typing import Any

from zgollum._util.parallel.base import R, T, Workers, call_installed, install, pack
from zgollum.errors import InputError, ZgollumError

# Calls that the scheduler knows of at one time.
_WINDOW = 1000


class Cluster(Workers):
    """A Dask client, cluster or scheduler address. Dask repeats the calls of a worker that dies."""

    def __init__(self, cluster: Any) -> None:
        self.given = cluster

    @contextlib.contextmanager
    def connected(self) -> Iterator["Cluster"]:
        """Yield it with one connection for many jobs."""
        try:
            from distributed import Client
        except ImportError:
            raise InputError(
                "a cluster needs Dask; install zgollum with its extra [dask]"
            ) from None
        if isinstance(self.given, Client):
            yield self
            return
        try:
            client = Client(self.given, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            raise InputError(f"cannot reach the Dask scheduler {self.given}: {error}") from None
        with client:
            yield Cluster(client)

    def as_completed(
        self, function: Callable[[T], R], items: Sequence[T]
    ) -> Generator[tuple[int, R], None, None]:
        if not items:
            return
        with self.connected() as cluster:
            client, name = cluster.given, f"zgollum-{uuid.uuid4().hex}"
            client.register_plugin(_plugin(name, pack(function)), name=name)
            try:
                yield from _run(client, (functools.partial(call_installed, name, i) for i in items))
            finally:
                # A worker that is just dying needs no cleaning.
                with contextlib.suppress(OSError, ValueError):
                    client.unregister_worker_plugin(name)


def _run(client: Any, calls: Iterable[Callable[[], R]]) -> Iterator[tuple[int, R]]:
    from distributed import KilledWorker, as_completed

    waiting, positions, running = enumerate(calls), {}, as_completed(loop=client.loop)

    def submit(count: int) -> None:
        for position, call in itertools.islice(waiting, count):
            future = client.submit(_call, [_Opaque(call)], pure=False)
            positions[future] = position
            running.add(future)

    submit(_WINDOW)
    try:
        for future in running:
            yield positions.pop(future), future.result()
            submit(1)
    except KilledWorker as error:
        raise ZgollumError(
            "a task ended every Dask worker that tried it, most often for lack of memory; "
            "give each worker more"
        ) from error
    finally:
        client.cancel(list(positions))


class _Opaque:
    """Hides a call's arguments from Dask, which would search them for tasks."""

    def __init__(self, call: Callable[[], Any]) -> None:
        self.call = call


def _call(wrapped: list[_Opaque]) -> Any:
    return wrapped[0].call()


def _plugin(name: str, packed: bytes) -> Any:
    """Return the function as a plugin, which the scheduler hands to every worker that joins."""
    from distributed import WorkerPlugin

    class Plugin(WorkerPlugin):
        def setup(self, worker: Any) -> None:
            install(name, packed)

        def teardown(self, worker: Any) -> None:
            install(name, None)

    return Plugin()
