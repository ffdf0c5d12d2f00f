"""What `goodness` returns."""

from typing import Literal

from zgollum.inference.cells import Rounded, Words
from zgollum.inference.result import Number, Numbers, Record, Result
from zgollum.inference.table import Table

_SHOWN = 8
POOR = 0.05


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
