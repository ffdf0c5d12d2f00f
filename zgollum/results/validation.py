"""What `validate` and `goodness` return."""

from typing import Literal

from zgollum.results.base.entries import Rounded, Words
from zgollum.results.base.record import ByName, Number, Numbers, Record
from zgollum.results.base.result import Result
from zgollum.results.base.table import Table

Status = Literal["pass", "warn", "fail"]
_SHOWN = 8
POOR = 0.05


class Check(Record):
    """One line of the table. `value` is the figure that `finding` quotes, if it was measured."""

    name: str
    subject: str
    status: Status
    finding: str
    value: Number | None = None
    remedy: str = ""


class Curve(Record):
    """Simulated and predicted events of one process in bins, for a plot.

    A `calibration` is binned in the process's own fraction, and `total` holds all processes.
    `fractions` is the classifier's closure in a feature, with the same `total`. `shape` is a
    parametric network's closure in a feature at `point`, and `total` is the process's nominal.
    `error` is that of the difference between `simulated` and `predicted`.
    """

    kind: Literal["calibration", "fractions", "shape"]
    region: str
    process: str
    feature: str
    point: ByName[float] = {}
    edges: Numbers
    total: Numbers
    simulated: Numbers
    predicted: Numbers
    error: Numbers
    # For a calibration: the same bins' prediction before calibration.
    uncalibrated: Numbers | None = None


class ValidationResult(Result):
    """The result of `validate`.

    Attributes
    ----------
    checks
        The lines of the table. Each has its `name`, its `subject`, a `status` of "pass", "warn" or
        "fail", the `finding` in words, the `value` that it quotes, and a `remedy`.
    curves
        Simulated and predicted events in bins, which `plot.calibration` and `plot.closure` draw.

    Examples
    --------
    >>> result = zgollum.validate(model, simulation=False, progress=False)
    >>> [check.finding for check in result.checks if check.status == "fail"]
    []
    """

    kind: Literal["validation"] = "validation"
    checks: tuple[Check, ...]
    curves: tuple[Curve, ...] = ()

    @property
    def passed(self) -> bool:
        """Whether no check failed."""
        return all(check.status != "fail" for check in self.checks)

    def _tables(self) -> list[Table]:
        statuses = [check.status for check in self.checks]
        counts = ", ".join(f"{statuses.count(s)} {s}" for s in ("pass", "warn", "fail"))
        rows = [
            (c.name, c.subject, c.status.upper() if c.status != "pass" else c.status, c.finding)
            for c in self.checks
        ]
        tables = [Table(f"Validation: {counts}", ("check", "of", "result", "finding"), rows)]
        remedies = dict.fromkeys((c.name, c.remedy) for c in self.checks if c.remedy)
        return [*tables, Table("Remedies", (), list(remedies))] if remedies else tables


def judged(
    name: str, subject: str, status: Status, finding: str, value: float, remedy: str
) -> Check:
    remedy = "" if status == "pass" else remedy
    return Check(
        name=name, subject=subject, status=status, finding=finding, value=value, remedy=remedy
    )


def grade(value: float, warn: float, fail: float) -> Status:
    # Written so that NaN fails.
    return "pass" if value <= warn else "warn" if value <= fail else "fail"


def worst(checks: list[Check]) -> list[Check]:
    """Return all checks that do not pass, or else the one that comes nearest to it."""
    faulty = [check for check in checks if check.status != "pass"]
    return faulty or sorted(checks, key=lambda check: check.value or 0)[-1:]


class Part(Record):
    """One histogram: its own p-value, and its deviance in standard deviations of the toys'."""

    name: str
    p_value: Number
    excess: Number


class GoodnessResult(Result):
    """The result of `goodness`.

    Attributes
    ----------
    p_value
        The share of toys that fit as badly as the data. It allows for having looked at all `parts`.
    statistic
        How far the worst histogram of the data lies from the fit, in standard deviations.
    toy_statistics
        The same of each toy that was fitted.
    failed_toys
        How many toys could not be fitted.
    parts
        For each histogram its `name`, its own `p_value`, and its `excess` in standard deviations of
        the toys.

    Examples
    --------
    >>> loss = model.loss(data, binned=True)
    >>> result = zgollum.goodness(loss, toys=19, processes=1, progress=False)
    >>> result.parts[-1].name
    'all together'
    """

    kind: Literal["goodness"] = "goodness"
    p_value: Number
    statistic: Number
    toy_statistics: Numbers
    failed_toys: int
    parts: tuple[Part, ...]

    def _answer(self) -> list[Words]:
        sign = "<=" if self.statistic > max(self.toy_statistics) else "="
        start = f"Goodness of fit to the {self._data}: p {sign} "
        return [
            Words(start, Rounded.to_digits(self.p_value), f", from {len(self.toy_statistics)} toys")
        ]

    def _verdict(self) -> str:
        if self.p_value > POOR:
            return super()._verdict()
        return "The model fits poorly. Look at the worst histograms for an effect that it lacks."

    def _tables(self) -> list[Table]:
        rows = [
            (p.name, Rounded(p.excess, 1), Rounded.to_digits(p.p_value))
            for p in sorted(self.parts, key=lambda p: -p.excess)[:_SHOWN]
        ]
        return [Table("The worst histograms", ("histogram", "excess", "local p"), rows, "worst")]
