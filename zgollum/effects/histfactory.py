"""HistFactory's interpolation, which reproduces the binned tools.

The change of a region's yield acts as a `normsys`. What is left acts as a `histosys`, which adds to
the other such changes where our own effects multiply. Nothing is smoothed or damped.
"""

from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, PositiveFloat

from zgollum.effects.base import Given
from zgollum.effects.exponential import refuse_exponential_keys
from zgollum.effects.terms import ShapeGroup, Term
from zgollum.effects.up_and_down import Sides, UpAndDown
from zgollum.errors import AnalysisError, DataError
from zgollum.language.fields import Section


class HistFactoryKeys(Section):
    interpolation: Literal["exponential", "histfactory"] = Field(
        default="exponential",
        description="Between base points; histfactory reproduces the binned tools.",
    )


class Histosys(Sides):
    kind: Literal["histosys"] = "histosys"  # type: ignore[assignment]
    # The factor of the yield on each simulated side, the lower one first.
    yields: list[PositiveFloat] = Field(min_length=1, max_length=2)

    def coefficients(self, factors: np.ndarray) -> np.ndarray:
        return self._odd_and_even(*self._down_and_up(factors) - 1)

    @property
    def size(self) -> tuple[float, float]:
        down, up = self._mirrored(np.array(self.yields)[:, None])[:, 0].tolist()
        return down, up

    def _down_and_up(self, factors: np.ndarray) -> np.ndarray:
        return self._mirrored(factors[np.argsort(self.distances)] / np.array(self.yields)[:, None])


class HistFactory(UpAndDown):
    Keys = HistFactoryKeys
    stores = Histosys
    smoothed = False
    converts = True

    @classmethod
    def check(cls, keys: Any) -> None:
        refuse_exponential_keys(keys, "interpolation")

    @classmethod
    def of(cls, given: Given) -> Self | None:
        return cls.with_sides(given) if given.keys.interpolation == "histfactory" else None

    def group(self) -> ShapeGroup:
        if not set(self.axis) <= {-1, 1}:
            raise AnalysisError(
                f"HistFactory's interpolation needs {self.name} at -1, at 1 or at both"
            )
        return super().group()

    @property
    def sides(self) -> tuple[Term, ...]:
        return tuple((variable._replace(summed=True),) for (variable,) in super().sides)

    def conversion(
        self, process: str, factors: np.ndarray, weight: np.ndarray, whole: np.ndarray | None = None
    ) -> Histosys:
        if whole is None:
            whole = factors @ weight / weight.sum() if weight.sum() else np.ones(len(factors))
        sides = super().conversion(process, factors, weight, whole)
        yields = np.where(whole > 0, whole, 1)[np.argsort(sides.distances)].tolist()
        found = Histosys(distances=sides.distances, symmetrise=self.symmetrise, yields=yields)
        if min(found.size) <= 0:
            raise DataError(
                f"the mirror of {self.name} makes the yield of {process} negative, since it "
                f"multiplies it by {whole.max():.3g}; set symmetrise: log"
            )
        return found

    @property
    def conventions(self) -> list[object]:
        return [self.symmetrise, "histfactory", self.variation.keeps]
