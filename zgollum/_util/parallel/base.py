"""What every kind of worker offers."""

import pickle
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Sequence
from typing import Any, TypeVar

from zgollum._util.parallel.cores import serial, single_threaded_blas
from zgollum.errors import InputError

T = TypeVar("T")
R = TypeVar("R")


class Workers(ABC):
    @abstractmethod
    def as_completed(
        self, function: Callable[[T], R], items: Sequence[T]
    ) -> Generator[tuple[int, R], None, None]:
        """Yield (position, function(item)) as the calls end, in any order.

        Each call has one thread, so that its result does not depend on where it ran. `function`
        is sent to each worker once, so what it caches serves all of that worker's items.
        Warnings that other processes give do not come back: put them into the result.
        """

    def map(self, function: Callable[[T], R], items: Sequence[T]) -> list[R]:
        """Return `[function(item) for item in items]`."""
        done = dict(self.as_completed(function, items))
        return [done[position] for position in range(len(items))]


def on_one_core(function: Callable[[T], R], item: T) -> R:
    with serial(), single_threaded_blas(scipy=True):
        return function(item)


def pack(job: object, **options: Any) -> bytes:
    from cloudpickle import dumps

    try:
        return bytes(dumps(job, **options))
    except (pickle.PicklingError, TypeError, AttributeError) as error:
        raise InputError(
            f"the job cannot be sent to other processes ({error}); use processes=1"
        ) from None


# In a worker, its functions by name. The first call unpacks one, so errors reach the caller.
_installed: dict[str, Any] = {}
_unpacking = threading.Lock()


def install(name: str, packed: bytes | None) -> None:
    if packed is None:
        _installed.pop(name, None)
    else:
        _installed[name] = packed


def call_installed(name: str, item: Any) -> Any:
    with _unpacking:
        if isinstance(function := _installed[name], bytes):
            function = _installed[name] = pickle.loads(function)
    return on_one_core(function, item)
