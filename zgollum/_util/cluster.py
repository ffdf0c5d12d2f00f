"""Running independent calls on a Dask cluster."""

import contextlib
import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

from zgollum.errors import InputError, ZgollumError

T = TypeVar("T")


@contextlib.contextmanager
def dask_client(cluster: Any) -> Iterator[Any]:
    """Yield a client for a Dask client, cluster or scheduler address; or None for None."""
    if cluster is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError("a cluster needs Dask; install zgollum with its extra [dask]") from None
    if isinstance(cluster, Client):
        yield cluster
        return
    try:
        client = Client(cluster, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"cannot reach the Dask scheduler {cluster}: {error}") from None
    with client:
        yield client


def run_on_cluster(
    client: Any, calls: Iterable[Callable[[], T]], *, window: int = 1000
) -> Iterator[tuple[int, T]]:
    """Yield (position, result) as calls end. Dask repeats those of a worker that dies."""
    from distributed import KilledWorker, as_completed

    waiting, positions, running = enumerate(calls), {}, as_completed(loop=client.loop)

    def submit(count: int) -> None:
        for position, call in itertools.islice(waiting, count):
            future = client.submit(_call, [_Opaque(call)], pure=False)
            positions[future] = position
            running.add(future)

    submit(window)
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
