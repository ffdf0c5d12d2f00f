"""What `impacts` returns."""

from typing import Literal

import numpy as np

from zgollum._util.text import decimal_places
from zgollum.results.base.entries import Measured, Rounded, Span, Words
from zgollum.results.base.measurement import Measurement, split, uncertainties
from zgollum.results.base.record import ByName, Interval, Number, Record, since_format_2
from zgollum.results.base.result import Concealable
from zgollum.results.base.table import Table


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


class ImpactsResult(Concealable):
    """The result of `impacts`.

    Errors are pairs of (down, up) distances. Quote `with_simulation` around
    `value_with_simulation`; printed text calls that error the total.

    Attributes
    ----------
    poi
        The parameter whose error is explained.
    value
        Its best fit, in the loss that was given.
    total
        Its error without the finite simulation.
    statistical
        That error with the constrained nuisances held at their best values.
    systematic
        The rest of `total`, in quadrature.
    simulation_error
        A Gaussian estimate of what the finite simulation adds.
    nuisances
        By name, in falling order of impact. Each has its `value` and `interval`, how the POI moves
        at the `down` and `up` ends of that interval, and if it is constrained its `pull` and
        `constraint`.
    with_simulation
        The error in the joint likelihood with the finite simulation.
    value_with_simulation
        The best fit of that likelihood.
    at_bound
        On which sides the errors reach only as far as the POI's bound; quote the other side.
    categories
        What the error loses, in quadrature, if the nuisances of a category are held. That of the
        finite simulation is named "simulation". Their squares need not add up.
    auxiliary
        How far the POI moves if a nuisance's auxiliary measurement is shifted up by one standard
        deviation.
    auxiliary_categories
        The sums of those in quadrature.
    auxiliary_statistical
        The data's own part. With `auxiliary`, its square adds up to that of the fit's `error`.

    Examples
    --------
    >>> result = zgollum.impacts(model.asimov(binned=True))
    >>> next(iter(result.nuisances))
    'shift'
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

    @property
    def _measurement(self) -> Measurement:
        value, (down, up), joint = self.value, self.total, self.with_simulation
        if joint is None and self.simulation_error is not None:
            # Release 0.1 stored only the Gaussian estimate, and not where a bound is.
            joint = tuple(np.hypot(self.total, self.simulation_error))
        if joint is not None:
            down, up = joint
        if self.value_with_simulation is not None:
            value = self.value_with_simulation
        return Measurement(
            self._named("parameters", self.poi),
            value,
            [(value - down, value + up)],
            split(self.statistical, self.total, joint, self.at_bound),
        )

    def _answer(self) -> list[Words]:
        return [Words(f"Fit to the {self._data}, with errors at 68.27 %"), self._measurement.line()]

    def _tables(self) -> list[Table]:
        found, poi = self._measurement, self._name("parameters", self.poi)
        # One more digit than the value has tells the smaller effects apart.
        places = decimal_places(found.total, 1e-300)
        rows = []
        for name, n in self.nuisances.items():
            own = decimal_places(np.abs(np.subtract(n.interval, n.value)).tolist())
            own = own if n.pull is None else max(own or 0, 2)
            moves = n.down, n.up, self.auxiliary.get(name)
            rows.append(
                (
                    self._named("parameters", name),
                    Rounded(n.value, own),
                    Span([n.interval], own),
                    *(Rounded(size, own) for size in (n.pull, n.constraint)),
                    *(Rounded(move, places) for move in moves),
                )
            )
        header = "nuisance", "value", "interval", "pull", "constraint", "down", "up", "auxiliary"
        sizes = [(k, v, self.auxiliary_categories.get(k)) for k, v in self.categories.items()]
        sizes.append(("the data", None, self.auxiliary_statistical))  # type: ignore[arg-type]
        by_category = Table(
            Words("Error of ", poi, " by category"),
            ("category", "if held", "from auxiliary measurements"),
            [(name, *(Measured(None, size, places) for size in own)) for name, *own in sizes],
            "categories",
        )
        return [
            uncertainties(f"Uncertainties, on the {self._data}", [found]),
            *[by_category] * bool(self.categories),
            Table(Words("Impacts on ", poi), header, rows, "impacts"),
        ]
