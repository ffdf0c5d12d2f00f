"""What `impacts` returns."""

from typing import Literal

import numpy as np

from zgollum.inference.blinding import named
from zgollum.inference.result import ByName, Interval, Number, Record, Result, since_format_2
from zgollum.inference.table import Table


class Impact(Record):
    """One nuisance parameter.

    `interval` is its profile interval at q = 1, which ends at a bound where that comes first.
    `down` and `up` are how the POI moves when it is refitted at those ends; None on a side
    where the nuisance is on its bound. A constrained one has a `pull`, its distance from its
    auxiliary measurement, and a `constraint`, its error as a share of that measurement's.
    """

    value: Number
    interval: Interval
    down: Number | None
    up: Number | None
    pull: Number | None = None
    constraint: Number | None = None


class ImpactsResult(Result):
    """The result of `impacts`, with `nuisances` in falling order of impact.

    The errors are pairs of (down, up) distances. `statistical` holds the constrained nuisances
    at their best values, and `systematic` is the rest of `total`, in quadrature. On a side that is
    `at_bound`, they reach only as far as the POI's bound, so quote the other side. These three are
    those of the data's likelihood, and `with_simulation` is the whole error of the joint
    likelihood with the finite simulation, around its own best fit, `value_with_simulation`.

    `categories` has what the error loses, in quadrature, if a category's nuisances are held. That
    of the finite simulation is named "simulation". Their squares need not add up.

    `auxiliary` has how far the POI moves if a nuisance's auxiliary measurement is shifted up by
    one standard deviation, and `auxiliary_categories` their sums in quadrature. With the data's own
    part, `auxiliary_statistical`, their squares add up to that of the fit's `error`.
    """

    kind: Literal["impacts"] = "impacts"
    poi: str
    value: Number
    total: Interval
    statistical: Interval
    systematic: Interval
    simulation_error: Number | None
    nuisances: ByName[Impact]
    with_simulation: Interval | None = since_format_2(None)
    value_with_simulation: Number | None = since_format_2(None)
    at_bound: tuple[bool, bool] = since_format_2((False, False))
    categories: ByName[Number] = since_format_2({})
    auxiliary: ByName[Number] = since_format_2({})
    auxiliary_categories: ByName[Number] = since_format_2({})
    auxiliary_statistical: Number | None = since_format_2(None)
    # The POIs whose values have a secret offset.
    blinded: tuple[str, ...] = since_format_2(())

    def _tables(self) -> list[Table]:
        parts = {"with the finite simulation": self.with_simulation} if self.with_simulation else {}
        parts |= {
            "without it" if parts else "total": self.total,
            "statistical": self.statistical,
            "systematic": self.systematic,
        }
        if self.simulation_error is not None:
            parts["finite simulation"] = self.simulation_error, self.simulation_error
        split: list[list[object]] = [[name, -down, up] for name, (down, up) in parts.items()]
        for side in np.flatnonzero(self.at_bound):
            split[list(parts).index("systematic")][1 + side] = "at bound"
        header = "nuisance", "value", "interval", "pull", "constraint", "down", "up", "auxiliary"
        rows = [
            (
                name,
                round(n.value, 6),
                n.interval,
                n.pull and round(n.pull, 6),
                n.constraint,
                n.down,
                n.up,
                self.auxiliary.get(name),
            )
            for name, n in self.nuisances.items()
        ]
        title, joint = (
            f"Error of {named(self.poi, self.blinded)} = {self.value:.4g}",
            self.value_with_simulation,
        )
        if joint is not None and f"{joint:.4g}" != f"{self.value:.4g}":
            title += f", or {joint:.4g} with the finite simulation"
        groups: list[tuple[object, ...]] = [
            (name, size, self.auxiliary_categories.get(name))
            for name, size in self.categories.items()
        ]
        groups.append(("the data", None, self.auxiliary_statistical))
        by_category = Table(
            "Error by category", ("category", "if held", "from auxiliary measurements"), groups
        )
        return [
            Table(title, ("part", "down", "up"), split),
            *[by_category] * bool(self.categories),
            Table(f"Impacts on {self.poi}", header, rows),
        ]
