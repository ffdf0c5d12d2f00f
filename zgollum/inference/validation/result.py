"""What `validate` returns."""

from typing import Literal

from zgollum.inference.result import ByName, Number, Numbers, Record, Result
from zgollum.inference.table import Table

Status = Literal["pass", "warn", "fail"]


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
    return [c for c in checks if c.status != "pass"] or sorted(checks, key=lambda c: c.value or 0)[
        -1:
    ]
