"""The results of `significance`, `limit` and `neyman`."""

from typing import Literal

from zgollum._util.text import decimal_places
from zgollum.results.base.entries import Entry, Measured, Name, Rounded, Span, Words
from zgollum.results.base.levels import percent
from zgollum.results.base.record import Interval, Number, Numbers, Record, since_format_2
from zgollum.results.base.result import Result
from zgollum.results.base.table import Table

# The standard deviations of the expected limits, in their order.
BANDS = (-2, -1, 0, 1, 2)


class _TestResult(Result):
    """The base of the results of all three tests.

    Attributes
    ----------
    poi
        The parameter that is tested.
    best
        Its fitted value, within the range that the test allows it.
    toys
        How many toys each hypothesis has; 0 for the asymptotic formulas.
    failed_toys
        How many toys could not be fitted, in all.
    simulation_uncertainty
        Whether the likelihood was the joint one of the data and the finite simulation.
    """

    poi: str
    best: Number
    toys: int
    failed_toys: int
    simulation_uncertainty: bool

    @property
    def _poi(self) -> Name:
        return self._name("parameters", self.poi)

    @property
    def _unit(self) -> Words:
        return self._named("parameters", self.poi).after_number

    @property
    def _seen(self) -> str:
        """What the figures of the loss's own data are called."""
        return "observed" if self.origin == "observed" else f"on the {self._data}"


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

    Attributes
    ----------
    null
        The POI without signal.
    alternative
        The POI for which the `expected_` figures are the medians. They are None if they cannot be
        had.
    q0
        The data's test statistic against `null`.
    p0
        Its p-value.
    z
        Its significance, in standard deviations.
    p0_error
        With toys, the binomial error of `p0`.
    is_bound
        Set if no toy reaches the data. `p0` is then 1 / toys and stands for "less than", as `z`
        stands for "more than".
    expected_q0, expected_p0, expected_z, expected_is_bound
        The same, as expected for `alternative`.
    null_toys, alternative_toys
        The q0 of each toy that was fitted.
    driving_events
        Above 2 standard deviations, the unbinned events that each give over a tenth of `q0`, with
        their `region`, `file`, `entry` and `q0`.

    Examples
    --------
    >>> result = zgollum.significance(model.asimov(binned=True))
    >>> round(result.z / result.expected_z, 1)
    1.0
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

    def _answer(self) -> list[Words]:
        z = (Words(name, ": ", z, " sigma") for name, *_, z in self._rows())
        return [self._title, *z]

    @property
    def _title(self) -> Words:
        return Words("Significance against ", self._poi, f" = {self.null:g} ({method_of(self)})")

    def _rows(self) -> list[tuple[object, ...]]:
        def row(name: object, q0: float, p0: Entry, z: float, bound: bool) -> tuple[object, ...]:
            figures = p0, Rounded(z, 2)
            if bound:
                return name, Rounded(q0, 2), Words("< ", p0), Words("> ", figures[1])
            return name, Rounded(q0, 2), *figures

        p0 = Measured(self.p0, self.p0_error) if self.p0_error else Rounded.to_digits(self.p0)
        rows = [row(self._seen, self.q0, p0, self.z, self.is_bound)]
        q0, p, z = self.expected_q0, self.expected_p0, self.expected_z
        if q0 is not None and p is not None and z is not None:
            name = Words("expected for ", self._poi, f" = {self.alternative:g}")
            rows.append(row(name, q0, Rounded.to_digits(p), z, self.expected_is_bound))
        return rows

    def _tables(self) -> list[Table]:
        tables = [Table(self._title, ("", "q0", "p0", "Z"), self._rows(), "significance")]
        events = [
            (self._name("regions", e.region), e.file, e.entry, Rounded(e.q0, 2))
            for e in self.driving_events
        ]
        header = "region", "file", "entry", "adds to q0"
        return tables + [Table("Events that drive it", header, events, "events")] * bool(events)


class LimitResult(_TestResult):
    """The result of `limit`.

    A limit is None if it lies beyond `searched_to`, and NaN if the toys are too few to tell.

    Attributes
    ----------
    level
        The confidence level.
    observed
        The limit from the loss's data. `origin` says whether those are observed, Asimov or toy
        data.
    observed_error
        Its uncertainty from the number of toys.
    expected
        The limits without signal at -2, -1, 0, +1 and +2 standard deviations.
    expected_errors
        Their uncertainties from the number of toys.
    searched_to
        The highest value that was tested.
    values
        All values that were tested.
    cls
        The data's CLs at each of them.
    expected_cls
        Five such curves, in the order of `expected`.
    inject
        The signal that was injected, if any.
    injected
        The limit that is expected with that signal.

    Examples
    --------
    >>> result = zgollum.limit(model.asimov({"mu": 0}, binned=True), points=5)
    >>> result.expected[1] < result.observed < result.expected[3]
    True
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

    def _limit(self, value: float | None, error: float | None = None) -> Entry:
        if value is None:
            return Words(f"beyond {self.searched_to:g}")
        if error:
            return Measured(value, error)
        # A limit scatters by the half-width of its band, but keeps at least two digits.
        low, high = self.expected[1], self.expected[3]
        spread = None if low is None or high is None else (high - low) / 2
        places = decimal_places(spread), Rounded.to_digits(value).places
        return Rounded(value, max((own for own in places if own is not None), default=None))

    def _answer(self) -> list[Words]:
        lines = [self._title]
        for name, value, error in (
            (self._seen, self.observed, self.observed_error),
            ("expected without signal", self.expected[2], self.expected_errors[2]),
        ):
            start = [] if value is None else [self._poi, " < "]
            lines.append(Words(name, ": ", *start, self._limit(value, error), self._unit))
        return lines

    @property
    def _title(self) -> Words:
        method = f" at {percent(self.level)} ({method_of(self)})"
        return Words("CLs upper limit on ", self._poi, method)

    def _tables(self) -> list[Table]:
        names = [self._seen, *(f"expected {n:+d} sigma" if n else "expected" for n in BANDS)]
        values = (self.observed, *self.expected)
        errors = (self.observed_error, *self.expected_errors)
        rows: list[tuple[object, ...]] = list(
            zip(names, map(self._limit, values, errors), strict=True)
        )
        if self.inject is not None:
            name = Words("expected with ", self._poi, f" = {self.inject:g}")
            rows.append((name, self._limit(self.injected)))
        return [Table(self._title, ("limit", self._named("parameters", self.poi)), rows, "limits")]


class NeymanResult(_TestResult):
    """The result of `neyman`.

    Attributes
    ----------
    level
        The confidence level.
    interval
        It spans the values where `q` does not exceed `critical`. An end may be a bound of the POI.
    interval_error
        The uncertainty of each end from the number of toys.
    asymptotic_interval
        The profile interval, for comparison.
    values
        The values that were tested.
    q
        The data's test statistic at each of them.
    critical
        The quantile `level` of the toys' test statistic at each of them.
    pieces
        The parts of the interval, which are several where the accepted values have gaps.

    Examples
    --------
    >>> loss = model.asimov(binned=True)
    >>> options = {"simulation_uncertainty": False, "processes": 1, "progress": False}
    >>> result = zgollum.neyman(loss, toys=16, points=3, **options)
    >>> len(result.values) == len(result.critical)
    True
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

    def _answer(self) -> list[Words]:
        region = Span(self.pieces or [self.interval], self._places)
        return [self._title, Words(self._poi, " in ", region, self._unit)]

    @property
    def _title(self) -> Words:
        method = f" at {percent(self.level)}, on the {self._data} ({method_of(self)})"
        return Words("Neyman interval of ", self._poi, method)

    @property
    def _places(self) -> int | None:
        return decimal_places([end - self.best for end in self.interval], self.interval_error)

    def _tables(self) -> list[Table]:
        rows = [
            ("best fit", Rounded(self.best, self._places)),
            ("interval", Span(self.pieces or [self.interval], self._places)),
            *(
                (f"error of its {end} end, from the toys", Measured(None, error))
                for end, error in zip(("lower", "upper"), self.interval_error, strict=True)
            ),
            ("asymptotic interval", Span([self.asymptotic_interval], self._places)),
        ]
        return [Table(self._title, (), rows, "interval")]
