"""What `goodness` returns."""

from typing import Literal

from zgollum.inference.result import Number, Numbers, Record, Result
from zgollum.inference.table import Table

_SHOWN = 8


class Part(Record):
    """One histogram: its own p-value, and its deviance in standard deviations of the toys'."""

    name: str
    p_value: Number
    excess: Number


class GoodnessResult(Result):
    """The result of `goodness`. `p_value` allows for having looked at all `parts`."""

    kind: Literal["goodness"] = "goodness"
    p_value: Number
    statistic: Number
    toy_statistics: Numbers
    failed_toys: int
    parts: tuple[Part, ...]

    def _tables(self) -> list[Table]:
        least = self.statistic > max(self.toy_statistics)
        p_value = f"p {'<=' if least else '='} {self.p_value:.3g}"
        title = f"Goodness of fit: {p_value}, from {len(self.toy_statistics)} toys"
        rows = [(p.name, p.excess, p.p_value) for p in sorted(self.parts, key=lambda p: -p.excess)]
        return [Table(title, ("worst histograms", "excess", "local p"), rows[:_SHOWN])]
