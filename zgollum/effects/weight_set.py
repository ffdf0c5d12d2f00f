"""A set of weights, such as a PDF set, which training writes out as a few up and down nuisances.

The members of a set change the analysis in few independent ways, its *directions*. Those are the
principal components of their relative effects on each process's yield and on its shapes.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from pydantic import Field

from zgollum.effects.base import Given
from zgollum.effects.exponential import refuse_exponential_keys
from zgollum.effects.learned import Learned, Note
from zgollum.language.fields import EVERY_PROCESS, NOMINAL_WEIGHT, Expression, Section

# Directions are added until each yield and shape loses under this share of its variance.
_LOST, _MOST_DIRECTIONS, _WORRYING = 0.01, 10, 0.05
# A relative change below this needs no direction.
_NEGLIGIBLE = 1e-4


class WeightSetKeys(Section):
    eigenvectors: Expression | None = Field(default=None, description="A vector of weights.")
    replicas: Expression | None = Field(default=None, description="A vector of weights.")


@dataclass(frozen=True)
class WeightSet(Learned):
    members: str

    Keys = WeightSetKeys
    varying_keys = ("eigenvectors", "replicas")
    splits = True
    ungroupable = "becomes several nuisances, so it cannot be in a group"

    @classmethod
    def check(cls, keys: Any) -> None:
        for key in filter(keys.says, cls.varying_keys):
            if keys.histograms:
                raise ValueError(f"{key} cannot have histograms; give those a nuisance")
            if keys.size is not None:
                raise ValueError(f"{key} become several nuisances, which cannot share a size")
            refuse_exponential_keys(keys, key)

    @classmethod
    def of(cls, given: Given) -> Self | None:
        for key in filter(given.keys.says, cls.varying_keys):
            variation = replace(given.variation, key=key)
            return cls(given.name, variation, given.scale, True, getattr(given.keys, key))
        return None

    def group(self) -> None:
        return None

    @property
    def vector(self) -> str:
        return self.members

    def written_out(
        self, keys: Any, changes: Mapping[str, np.ndarray]
    ) -> tuple[dict[str, dict[str, Any]], list[Note]]:
        directions, note = _directions(self.name, changes, centred=self.variation.key == "replicas")
        # Two of the other forms mirror one side in a way of their own.
        mirrored = keys.says("interpolation") or keys.effect == "shape"
        shared = {
            self.variation.key: None,
            "symmetrise": keys.symmetrise or (None if mirrored else "log"),
            "category": keys.category or self.name,
        }
        weights = ({1.0: {EVERY_PROCESS: self._weight(own.round(6))}} for own in directions)
        return {f"{self.name}_{k}": shared | {"weights": w} for k, w in enumerate(weights)}, [note]

    def _weight(self, shares: np.ndarray) -> str:
        listed = ", ".join(f"{share:g}" for share in shares)
        return f"{1 - shares.sum():.9g} * {NOMINAL_WEIGHT} + dot({self.members}, [{listed}])"


def is_direction(keys: Any) -> bool:
    """Tell whether a parameter was written out from a set."""
    text = (keys.weights or {}).get(1.0, {}).get(EVERY_PROCESS, "")
    return bool(re.match(rf"\S+ \* {NOMINAL_WEIGHT} \+ dot\(", text))


def _directions(
    name: str, changes: Mapping[str, np.ndarray], *, centred: bool
) -> tuple[np.ndarray, Note]:
    """Return for each direction what it takes of each member's change, and a note."""
    size = next(iter(changes.values())).shape[1]
    # Replicas scatter around their mean, and eigenvectors add in quadrature.
    unit = (np.eye(size) - 1 / size) / (size - 1) ** 0.5 if centred else np.eye(size)
    tables = {what: table @ unit for what, table in changes.items()}
    squares = {what: table.T @ table for what, table in tables.items()}
    # Each yield and each shape counts alike, since a free rate can leave only the shape to matter.
    squares = {w: own / own.trace() for w, own in squares.items() if own.trace() > _NEGLIGIBLE**2}
    axes = np.linalg.eigh(sum(squares.values(), np.zeros((size, size))))[1]
    axes = axes[:, ::-1][:, :_MOST_DIRECTIONS]
    kept = [np.cumsum(np.sum(axes * (own @ axes), axis=0)) for own in squares.values()]
    lost = 1 - np.array([np.ones(axes.shape[1]), *kept])
    count = min(1 + int(np.sum(lost.max(axis=0) > _LOST)), axes.shape[1])
    # The sign is free, so it is chosen to raise the yields.
    rises = np.concatenate(list(tables.values())).sum(axis=0) @ axes[:, :count]
    axes = axes[:, :count] * np.where(rises < 0, -1, 1)
    listed = ", ".join(
        f"{max(own, 0):.1%} for {w}" for w, own in zip(squares, lost[1:, count - 1], strict=True)
    )
    text = (
        f"the {size} members of {name} are reduced to {count} nuisance(s), {name}_0 and on; "
        f"the variance that is lost is {listed or 'none, since they have no effect'}"
    )
    if worrying := bool(lost[:, count - 1].max() > _WORRYING):
        text += "; split the set into parts, as with [1:51] and [51:101], or add simulation"
    return (unit @ axes).T, (text, worrying)
