"""An object as pieces of bytes, so that what many tasks share is sent to a cluster once."""

import hashlib
import pickle
from dataclasses import dataclass
from typing import Any

import numpy as np

from zgollum._util.parallel.base import pack

# Arrays stay in the pickle below the first size, and are pieces of their own from the second.
_BUNDLED_FROM, LARGE = 2**9, 2**15


@dataclass(frozen=True)
class Parcel:
    """The pickle, one bundle of its small arrays, and then its large arrays."""

    pieces: list[Any]
    # The bytes of each array, in the order in which the pickle asks for them.
    sizes: list[int]

    @staticmethod
    def of(item: object) -> "Parcel":
        arrays: list[memoryview] = []

        def stays(buffer: pickle.PickleBuffer) -> bool:
            if (raw := buffer.raw()).nbytes >= _BUNDLED_FROM:
                arrays.append(raw)
            return raw.nbytes < _BUNDLED_FROM

        rest = pack(item, protocol=5, buffer_callback=stays)
        bundle = b"".join(raw for raw in arrays if len(raw) < LARGE)
        large = [raw for raw in arrays if len(raw) >= LARGE]
        return Parcel([rest, bundle, *large], list(map(len, arrays)))

    def open(self) -> Any:
        """Return the object with arrays of its own, which a task may change."""
        rest, bundle, *large = self.pieces
        arrays, start = [], 0
        for size in self.sizes:
            piece = large.pop(0) if size >= LARGE else bundle[start : start + size]
            arrays.append(bytearray(piece))
            start += size * (size < LARGE)
        return pickle.loads(rest, buffers=arrays)


class Names:
    """Names pieces by their content. It reads an array once, so none may change meanwhile."""

    def __init__(self) -> None:
        self._known: dict[tuple[int, int], tuple[str, object]] = {}

    def __call__(self, piece: bytes | memoryview) -> str:
        if isinstance(piece, bytes):
            return hashlib.sha256(piece).hexdigest()
        if (place := (np.frombuffer(piece, np.uint8).ctypes.data, len(piece))) not in self._known:
            # The array is kept, so that no other takes its address.
            self._known[place] = hashlib.sha256(piece).hexdigest(), piece
        return self._known[place][0]
