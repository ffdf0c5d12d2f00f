"""Tables made of others: with defaults, with friends, or with columns under other names."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from zgollum.errors import DataError
from zgollum.events.readers.arrays import Array
from zgollum.events.readers.base import WHOLE, Batch, Part, Reader


class View(Reader):
    def __init__(self, inner: Reader) -> None:
        self._inner, self.label, self.path = inner, inner.label, inner.path

    @property
    def members(self) -> list[Reader]:
        return self._inner.members

    def stated(self) -> tuple[float, int] | None:
        return self._inner.stated()

    def beside(self, columns: Sequence[str]) -> Reader | None:
        return self._inner.beside(columns)

    def most_parts(self) -> int:
        return self._inner.most_parts()

    def added(self, columns: Sequence[str]) -> list[object]:
        return self._inner.added(columns)

    def has(self, column: str) -> bool:
        return super().has(column) or self._inner.has(column)

    def _has_columns(self, wanted: list[str]) -> bool:
        return super()._has_columns([name for name in wanted if not self.has(name)])


class WithDefaults(View):
    """A table in which each of some columns has one value, unless it is stored."""

    def __init__(self, inner: Reader, defaults: Mapping[str, Any]) -> None:
        super().__init__(inner)
        self._defaults = defaults

    def added(self, columns: Sequence[str]) -> list[object]:
        return [*self._inner.added(columns), *self._filled(columns).items()]

    def _filled(self, columns: Sequence[str]) -> dict[str, Any]:
        lacking = (name for name in columns if name in self._defaults and not self._inner.has(name))
        return {name: self._defaults[name] for name in lacking if name not in self._inner.columns}

    def _names(self) -> list[str]:
        return [*self._inner.columns, *self._filled(list(self._defaults))]

    def _read(self, columns: list[str], size: int, part: Part) -> Iterator[Batch]:
        filled = self._filled(columns)
        stored = [name for name in columns if name not in filled]
        for first, rows, arrays in self._inner.chunks(stored, size, part):
            yield Batch(first, rows, arrays | {n: np.full(rows, v) for n, v in filled.items()})


class Renamed(View):
    """A table whose columns all start with a prefix."""

    def __init__(self, inner: Reader, prefix: str) -> None:
        super().__init__(inner)
        self._prefix = prefix

    def has(self, column: str) -> bool:
        return self.columns.count(column) == 1

    def _stored(self, column: str) -> str:
        return column.removeprefix(self._prefix)

    def _names(self) -> list[str]:
        return [self._prefix + name for name in self._inner.columns]

    def _read(self, columns: list[str], size: int, part: Part) -> Iterator[Batch]:
        stored = {name: self._stored(name) for name in columns}
        for first, rows, arrays in self._inner.chunks(list(stored.values()), size, part):
            yield Batch(first, rows, {name: arrays[own] for name, own in stored.items()})


class Suffixed(Renamed):
    """A table in which a column stands for its varied one, where that exists."""

    def __init__(self, inner: Reader, nominal: str, varied: str) -> None:
        super().__init__(inner, "")
        self._suffixes = nominal, varied

    has = View.has

    def added(self, columns: Sequence[str]) -> list[object]:
        return [*self._inner.added(columns), *self.varied(columns)]

    def varied(self, columns: Sequence[str]) -> list[str]:
        return [own for name in columns if (own := self._stored(name)) != name]

    def _stored(self, column: str) -> str:
        nominal, varied = self._suffixes
        other = column.removesuffix(nominal) + varied
        return other if column.endswith(nominal) and self._inner.has(other) else column


class Befriended(View):
    """A table with the columns of another, whose rows are the same events."""

    def __init__(self, inner: Reader, friend: Reader, name: str) -> None:
        super().__init__(inner)
        self._friend, self._name = friend, name

    @property
    def members(self) -> list[Reader]:
        return [*self._inner.members, *self._friend.members]

    def added(self, columns: Sequence[str]) -> list[object]:
        return [*self._inner.added(columns), self._name]

    def _names(self) -> list[str]:
        known = set(self._inner.columns)
        return [*self._inner.columns, *(name for name in self._friend.columns if name not in known)]

    def _read(self, columns: list[str], size: int, part: Part) -> Iterator[Batch]:
        where = f"The friend {self._name} in {self._friend.label}"
        if self._friend.rows != self._inner.rows:
            raise DataError(
                f"{where} has {self._friend.rows} rows, and the events of {self.label} have "
                f"{self._inner.rows}. A friend needs one row for each event, in their order."
            )
        theirs = [name for name in columns if self._friend.has(name)]
        own = [name for name in columns if self._inner.has(name) or name not in theirs]
        # Trees of one length are split into the same parts, which other formats need not be.
        alike = all(hasattr(member, "at") for member in self.members)
        others, held = self._friend.chunks(theirs, size, part if alike else WHOLE), list[Batch]()
        for first, rows, arrays in self._inner.chunks(own, size, part):
            held = [batch for batch in held if batch.first + batch.rows > first]
            while not held or held[-1].first + held[-1].rows < first + rows:
                if (batch := next(others)).first + batch.rows > first:
                    held.append(batch)
            for name in theirs:
                pieces = [
                    b.arrays[name][max(first - b.first, 0) : first + rows - b.first] for b in held
                ]
                values = pieces[0] if len(pieces) == 1 else np.concatenate(pieces)
                if not _equal(arrays.setdefault(name, values), values):
                    raise DataError(
                        f"{where} has other values of {name!r} than {self.label}. If its rows are "
                        "in the right order, give it a name, and write name.column for its columns."
                    )
            yield Batch(first, rows, arrays)


def _equal(first: Array, second: Array) -> bool:
    if first is second:
        return True
    import awkward as ak

    return bool(ak.array_equal(first, second, equal_nan=True, dtype_exact=False))
