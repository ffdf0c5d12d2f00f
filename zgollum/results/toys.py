"""What a toy study found."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Literal

import pyarrow as pa
import pyarrow.parquet as pq
from pydantic import PrivateAttr

from zgollum._util.hashing import digest
from zgollum.errors import InputError, ModelError
from zgollum.results.base.entries import Measured
from zgollum.results.base.levels import LEVELS, percent
from zgollum.results.base.record import ByName, Interval, Number, Numbers, Record
from zgollum.results.base.result import Result
from zgollum.results.base.table import Table

if TYPE_CHECKING:
    import pandas as pd

# Where a table of toys says what they depend on.
STUDY_KEY = b"zgollum.toys"


class Figure(Record):
    """A figure, with its standard error from the finite number of toys. NaN if it has none."""

    value: Number
    error: Number

    def __str__(self) -> str:
        return _entry(self).written("text")


def _entry(figure: Figure) -> Measured:
    value, error = (None if math.isnan(x) else x for x in (figure.value, figure.error))
    return Measured(value, None if value is None else error)


class Coverage(Record):
    """How often the intervals at one level hold the truth, and their mean width."""

    level: float
    coverage: Figure
    width: Figure


class Summary(Record):
    """One parameter, in the `count` converged toys whose true value is within `range`.

    `truth` is the mean true value, `bias` the mean of fitted minus true, and a pull is that
    difference over the Hessian error. A POI has `intervals`, at 68.27 and 95 %, and if they
    were asked for `total_intervals`, which include the finite simulation.
    """

    range: Interval
    count: int
    failed: int
    truth: Number
    bias: Figure
    pull_mean: Figure
    pull_width: Figure
    intervals: tuple[Coverage, ...] = ()
    total_intervals: tuple[Coverage, ...] = ()


class ParameterStudy(Record):
    """One floating parameter: over all toys, and for a POI in bins of its true value.

    `true`, `fitted` and `errors` are those of the first converged toys, at most 2,000.
    `pool_error` is the standard deviation by which the noise of the simulation that the toys come
    from moves a POI, in all toys alike. The errors of the figures do not include it.
    """

    poi: bool
    overall: Summary
    bins: tuple[Summary, ...] = ()
    pool_error: Number | None = None
    true: Numbers
    fitted: Numbers
    errors: Numbers


class ToysResult(Result):
    """The result of `toys`.

    Attributes
    ----------
    count
        How many toys were drawn.
    failed
        How many of them could not be fitted. No figure includes those.
    failures
        Their number by cause.
    seed
        The seed of the study.
    source
        Whether the toys come from the "model" or from the "simulation".
    binned
        Whether they were fitted in bins.
    redraw_auxiliary
        Whether the auxiliary measurements were drawn too.
    parameters
        For each one that floats, a summary `overall` and for a POI in `bins` of its true value. A
        summary has the `bias`, `pull_mean` and `pull_width`, and for a POI the `coverage` and
        `width` of its `intervals` and `total_intervals`. Each figure has a `value` and an `error`.
    output
        The Parquet file of the toys, if they have one.
    signature
        A hash of all that the toys depend on, which their file has too.

    Examples
    --------
    >>> result = zgollum.toys(model, 3, binned=True, processes=1, progress=False)
    >>> result.parameters["mu"].overall.count + result.failed
    3
    """

    kind: Literal["toys"] = "toys"
    count: int
    failed: int
    failures: ByName[int]
    seed: int
    source: Literal["model", "simulation"]
    binned: bool
    redraw_auxiliary: bool
    parameters: ByName[ParameterStudy]
    output: str | None = None
    signature: str = ""
    _rows: bytes | None = PrivateAttr(None)

    def __eq__(self, other: object) -> bool:
        # NaN equals itself here, and a saved result equals the one that still has its table.
        return isinstance(other, ToysResult) and self.model_dump_json() == other.model_dump_json()

    def table(self) -> pd.DataFrame:
        """Return a row for each toy, the failed ones too.

        Beside `converged`, `failure` and `events`, each parameter has the columns `NAME.true`,
        `NAME.value` and `NAME.error`. A POI also has `NAME.low68`, `NAME.high68`, `NAME.low95`,
        `NAME.high95`, and `NAME.q_true`, the profile's test statistic at the truth. Where intervals
        can have gaps, `NAME.gaps68` is their length, and `NAME.in_gap68` is 1 if the truth lies in
        one; likewise for 95.

        Returns
        -------
        pandas.DataFrame
            Indexed by the number of the toy.

        Raises
        ------
        InputError
            If the result was loaded from JSON, and its study has no `output` file.

        Examples
        --------
        >>> result = zgollum.toys(model, 3, binned=True, processes=1, progress=False)
        >>> result.table()["mu.true"].tolist()
        [1.0, 1.0, 1.0]
        """
        if (source := self._rows or self.output) is None:
            raise InputError("a saved result holds only the first toys; give the study an output")
        return read_rows(source, self.count, self.signature).to_pandas().set_index("toy")

    def _tables(self) -> list[Table]:
        title = (
            f"{self.count} toys from the {self.source}, fitted "
            f"{'binned' if self.binned else 'unbinned'}: {self.failed} failed"
        )
        rows = []
        for name, study in self.parameters.items():
            figures = study.overall.bias, study.overall.pull_mean, study.overall.pull_width
            rows.append((self._named("parameters", name), *map(_entry, figures)))
        tables = [Table(title, ("parameter", "bias", "pull mean", "pull width"), rows, "pulls")]
        for name in floating_pois(self):
            tables += _coverage_tables(name, self.parameters[name])
        noise = [
            (n, Measured(None, p.pool_error))
            for n, p in self.parameters.items()
            if p.pool_error is not None
        ]
        if noise:
            title = "Offset that the noise of the simulation gives all toys"
            tables.append(Table(title, ("parameter", "offset"), noise, "offsets"))
        if self.failures:
            title = "Failed toys, which no figure includes"
            tables.append(Table(title, ("cause", "toys"), list(self.failures.items()), "failures"))
        return tables


def floating_pois(result: ToysResult) -> list[str]:
    return [name for name, study in result.parameters.items() if study.poi]


def with_rows(result: ToysResult, table: pa.Table) -> ToysResult:
    """Let a result keep its table, which its JSON does not hold."""
    result._rows = pack_rows(table)  # noqa: SLF001
    return result


def _coverage_tables(name: str, study: ParameterStudy) -> list[Table]:
    header = [f"true {name}", "toys", "bias"]
    header += [f"{what} {percent(cl)}" for cl in LEVELS.values() for what in ("coverage", "width")]
    tables = []
    for field, which in (("intervals", "without"), ("total_intervals", "with")):
        rows = []
        for part in (study.overall, *study.bins):
            figures = [f for own in getattr(part, field) for f in (own.coverage, own.width)]
            if figures:
                span = "all" if part is study.overall else part.range
                rows.append([span, part.count, *map(_entry, (part.bias, *figures))])
        if rows:
            title = f"Intervals of {name}, {which} the finite simulation"
            tables.append(Table(title, header, rows, f"{field}_{name}"))
    return tables


def signature_of(schema: pa.Schema) -> str:
    return digest((schema.metadata or {}).get(STUDY_KEY))


def pack_rows(table: pa.Table) -> bytes:
    sink = pa.BufferOutputStream()
    pq.write_table(table, sink, use_dictionary=False)
    return bytes(sink.getvalue())


def read_rows(source: bytes | str, count: int, signature: str) -> pa.Table:
    """Return a result's toys, from `pack_rows` or from the study's file."""
    try:
        with pq.ParquetFile(source if isinstance(source, str) else pa.py_buffer(source)) as opened:
            table = opened.read()
    except (OSError, pa.ArrowException) as error:
        raise ModelError(f"cannot open the toys of this result: {error}") from None
    if signature_of(table.schema) != signature or len(table) < count:
        raise ModelError(f"{source!s} now holds another study than this result; run it again")
    return table.slice(0, count)
