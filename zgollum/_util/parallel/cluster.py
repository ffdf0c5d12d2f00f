"""A Dask cluster."""

import contextlib
import itertools
import uuid
from collections import Counter
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import CancelledError
from typing import Any

from zgollum._util.parallel.base import R, T, Workers, call_installed, install, pack
from zgollum._util.parallel.parcels import LARGE, Names, Parcel
from zgollum.errors import InputError, ZgollumError

# Calls that the scheduler knows of at one time.
_WINDOW = 1000
# How often a task is repeated after an error, as when a file system was away for a moment;
# and how often its arguments may be lost with a worker, while no other task ends.
_RETRIES, _LOSSES = 2, 3
_ENDED = (
    "a task ended every Dask worker that tried it, most often for lack of memory; "
    "give each worker more"
)


class Cluster(Workers):
    """A Dask client, cluster or scheduler address. Calls that fail or are lost are repeated."""

    def __init__(self, cluster: Any) -> None:
        self.given = cluster
        # The large pieces of the last job's arguments, which the next one is likely to share.
        self._scattered: dict[str, Any] = {}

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
            job = _Job(client, name, self._scattered if cluster is self else {})
            try:
                yield from job.run(items)
            finally:
                self._scattered = job.scattered
                # A worker that is just dying needs no cleaning.
                with contextlib.suppress(OSError, ValueError):
                    client.unregister_worker_plugin(name)


class _Job:
    """Calls of one function. Large arguments are scattered, which keeps them off the task graph.

    Dask cannot make scattered data again, so it cancels the tasks whose arguments die with a
    worker. Those are sent anew from here.
    """

    def __init__(self, client: Any, name: str, earlier: dict[str, Any]) -> None:
        self._client, self._name, self._earlier, self._names = client, name, earlier, Names()
        self.scattered: dict[str, Any] = {}

    def run(self, items: Sequence[Any]) -> Iterator[tuple[int, Any]]:
        from distributed import KilledWorker, as_completed

        waiting, losses = iter(range(len(items))), Counter[int]()
        positions, running = {}, as_completed(loop=self._client.loop)

        def lost(position: int) -> None:
            losses[position] += 1
            if losses[position] > _LOSSES:
                raise ZgollumError(_ENDED)
            self._forget_lost()

        def submit(position: int) -> None:
            while (future := self._submit(Parcel.of(items[position]))) is None:
                lost(position)
            positions[future] = position
            running.add(future)

        try:
            for position in itertools.islice(waiting, _WINDOW):
                submit(position)
            for future in running:
                position = positions.pop(future)
                try:
                    result = future.result()
                except CancelledError:
                    lost(position)
                    submit(position)
                    continue
                losses.clear()
                yield position, result
                for following in itertools.islice(waiting, 1):
                    submit(following)
        except KilledWorker as error:
            raise ZgollumError(_ENDED) from error
        finally:
            self._client.cancel(list(positions))

    def _submit(self, parcel: Parcel) -> Any:
        """Return the call's future, or None if a worker died while it took the arguments."""
        try:
            pieces = [self._sent(p) if len(p) >= LARGE else p for p in parcel.pieces]
            return self._client.submit(
                _call, self._name, parcel.sizes, *pieces, pure=False, retries=_RETRIES
            )
        except (CancelledError, OSError):
            return None

    def _sent(self, piece: bytes | memoryview) -> Any:
        if (name := self._names(piece)) not in self.scattered:
            if (future := self._earlier.get(name)) is None or future.status != "finished":
                # Unlike a task, data do not wait for a worker.
                self._client.wait_for_workers(1)
                (future,) = self._client.scatter([bytes(piece)], hash=False)
            self.scattered[name] = future
        return self.scattered[name]

    def _forget_lost(self) -> None:
        # The scheduler knows of a loss before the futures here do.
        holders = self._client.who_has()
        self.scattered, self._earlier = (
            {name: future for name, future in own.items() if holders.get(future.key)}
            for own in (self.scattered, self._earlier)
        )


def _call(name: str, sizes: list[int], *pieces: bytes) -> Any:
    return call_installed(name, Parcel(list(pieces), sizes).open())


def _plugin(name: str, packed: bytes) -> Any:
    """Return the function as a plugin, which the scheduler hands to every worker that joins."""
    from distributed import WorkerPlugin

    class Plugin(WorkerPlugin):
        def setup(self, worker: Any) -> None:
            install(name, packed)

        def teardown(self, worker: Any) -> None:
            install(name, None)

    return Plugin()
