"""An unbinned region between its networks and its CSI."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from zgollum.simulation.events import Reference
from zgollum.simulation.histogram import Count
from zgollum.surrogate.calibration import Calibration
from zgollum.surrogate.ratio import Ratio
from zgollum.surrogate.templates import Templates


@dataclass
class UnfinishedRegion:
    ratio: Ratio
    reference: Reference
    counts: Mapping[str, Count]
    # A hash of all that it is made from.
    key: str
    templates: Templates | None = None
    # Where the result is not what it should be.
    warnings: list[str] = field(default_factory=list)
    # By process: the share that stays uncertain of each of its histogram's noisy directions.
    supported: dict[str, dict[int, float]] = field(default_factory=dict)

    @property
    def complete(self) -> bool:
        return len(self.reference.weight) == sum(count.events for count in self.counts.values())

    def fold(self, k: int, limit: int | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Return the outputs and weights of a fold's reference events, or of about `limit`."""
        index = np.flatnonzero(self.reference.fold == k)
        step = 1 + len(index) // limit if limit else 1
        outputs = self.ratio.outputs(self.reference.features[:, index[::step]], k)
        return outputs, self.reference.weight[index[::step]] * step

    def keeps(self, process: str, direction: int, share: float) -> None:
        own = self.supported.setdefault(process, {})
        own[direction] = max(own.get(direction, 0), share)

    def outputs(self) -> np.ndarray:
        return self.ratio.outputs(self.reference.features, self.reference.fold)

    def calibrate(self, by_fold: Sequence[Calibration | None]) -> None:
        before = self.ratio.calibrations or [[] for _ in by_fold]
        steps = [[*old, new] if new else old for old, new in zip(before, by_fold, strict=True)]
        self.ratio = self.ratio.model_copy(update={"calibrations": steps})
