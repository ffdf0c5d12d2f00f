"""The results of `significance`, `limit` and `neyman`."""

from typing import Literal

from zgollum.inference.levels import percent
from zgollum.inference.result import Interval, Number, Numbers, Record, Result, since_format_2
from zgollum.inference.table import Pieces, Table, show

# The standard deviations of the expected limits, in their order.
BANDS = (-2, -1, 0, 1, 2)


class _TestResult(Result):
    """`best` is the fitted POI, within the range that the test allows it."""

    poi: str
    best: Number
    toys: int
    failed_toys: int
    simulation_uncertainty: bool


def method_of(result: _TestResult) -> str:
    method = f"{result.toys} toys a hypothesis" if result.toys else "asymptotic"
    failed = f", {result.failed_toys} failed in all" if result.failed_toys else ""
    return method + failed + (", with the finite simulation" * result.simulation_uncertainty)


class Event(Record):
    """An observed event. Entries count from 0, and `q0` is about what it adds to the statistic."""

    region: str
    file: str
    entry: int
    q0: Number


class SignificanceResult(_TestResult):
    """The result of `significance`.

    `q0` is the test statistic against `poi` = `null`, `p0` its p-value and `z` the significance.
    The `expected_` figures are medians for `poi` = `alternative`, or None if they cannot be had.

    With toys, `null_toys` and `alternative_toys` hold q0 of each toy that was fitted, and
    `p0_error` is the binomial error. If no toy reaches the data, `is_bound` is set: `p0` is then
    1 / toys and stands for "less than", as `z` stands for "more than".

    Above 2 standard deviations, `driving_events` lists the unbinned events that each give over a
    tenth of `q0`.
    """

    kind: Literal["significance"] = "significance"
    null: Number
    alternative: Number
    q0: Number
    p0: Number
    z: Number
    p0_error: Number | None = None
    is_bound: bool = False
    expected_q0: Number | None = None
    expected_p0: Number | None = None
    expected_z: Number | None = None
    expected_is_bound: bool = False
    null_toys: Numbers = ()
    alternative_toys: Numbers = ()
    driving_events: tuple[Event, ...] = since_format_2(())

    def _tables(self) -> list[Table]:
        expected = f"expected for {self.poi} = {self.alternative:g}"
        lines = (
            ("observed", self.q0, self.p0, self.z, self.is_bound),
            (expected, self.expected_q0, self.expected_p0, self.expected_z, self.expected_is_bound),
        )
        rows = [
            [name, q0, "< " * bound + show(p0), "> " * bound + show(z)]
            for name, q0, p0, z, bound in lines
            if q0 is not None
        ]
        if self.p0_error is not None:
            rows[0][2] = f"{rows[0][2]} +- {self.p0_error:.2g}"
        title = f"Significance against {self.poi} = {self.null:g} ({method_of(self)})"
        events = [(e.region, e.file, e.entry, e.q0) for e in self.driving_events]
        driving = Table("Events that drive it", ("region", "file", "entry", "adds to q0"), events)
        return [Table(title, ("", "q0", "p0", "Z"), rows), *[driving] * bool(events)]


class LimitResult(_TestResult):
    """The result of `limit`.

    `expected` holds the limits without signal at -2, -1, 0, +1 and +2 standard deviations. A limit
    is None if it lies beyond `searched_to`, which is the POI's upper bound unless a warning says
    otherwise; it is NaN if the toys are too few to tell. `observed_error` and `expected_errors`
    are the uncertainties from the number of toys.

    `cls` is the observed CLs at each of `values`, and `expected_cls` has five such curves in the
    order of `expected`. `injected` is the limit expected if the POI has the value `inject`.
    """

    kind: Literal["limit"] = "limit"
    level: float
    observed: Number | None
    observed_error: Number | None = None
    expected: tuple[Number | None, ...]
    expected_errors: tuple[Number | None, ...] = (None,) * len(BANDS)
    searched_to: Number
    values: Numbers
    cls: Numbers
    expected_cls: tuple[Numbers, ...]
    inject: Number | None = since_format_2(None)
    injected: Number | None = since_format_2(None)

    def _tables(self) -> list[Table]:
        names = ["observed", *(f"expected {n:+d} sigma" if n else "expected" for n in BANDS)]
        rows = [
            [name, f"beyond {self.searched_to:g}" if value is None else show(value)]
            for name, value in zip(names, (self.observed, *self.expected), strict=True)
        ]
        for row, error in zip(rows, (self.observed_error, *self.expected_errors), strict=True):
            row[1] += "" if error is None else f" +- {error:.2g}"
        if self.inject is not None:
            found = f"beyond {self.searched_to:g}" if self.injected is None else show(self.injected)
            rows.append([f"expected with {self.poi} = {self.inject:g}", found])
        title = f"CLs upper limit on {self.poi} at {percent(self.level)} ({method_of(self)})"
        return [Table(title, (), rows)]


class NeymanResult(_TestResult):
    """The result of `neyman`.

    At each of `values`, `q` is the data's test statistic and `critical` the quantile `level` of
    the toys'. `interval` spans the values where `q` does not exceed `critical`; an end may be a
    bound of the POI. `interval_error` is the uncertainty of each end from the number of toys.
    `asymptotic_interval` is the profile interval, for comparison. Where the accepted values have
    gaps, `pieces` lists their parts.
    """

    kind: Literal["neyman"] = "neyman"
    level: float
    interval: Interval
    interval_error: Interval
    asymptotic_interval: Interval
    values: Numbers
    q: Numbers
    critical: Numbers
    pieces: tuple[Interval, ...] = since_format_2(())

    def _tables(self) -> list[Table]:
        rows = [
            ("best fit", round(self.best, 6)),
            ("interval", Pieces(self.pieces) or self.interval),
            (
                "error of its ends, from the toys",
                ", ".join(f"{e:.2g}" for e in self.interval_error),
            ),
            ("asymptotic interval", self.asymptotic_interval),
        ]
        title = f"Neyman interval of {self.poi} at {percent(self.level)} ({method_of(self)})"
        return [Table(title, (), rows)]
