"""The warnings of a result."""

import warnings
from collections.abc import Sequence

import numpy as np

from zgollum.errors import ExtrapolationWarning, ZgollumWarning
from zgollum.likelihood.fitted import Fitted


class Notes:
    """Warnings that are both given and kept in the result."""

    def __init__(self) -> None:
        self.given: tuple[str, ...] = ()

    def warn(self, category: type[ZgollumWarning], *messages: str) -> None:
        for message in messages:
            if message not in self.given:
                self.given += (message,)
                warnings.warn(message, category, stacklevel=3)

    def extrapolations(self, fitted: Fitted, points: Sequence[np.ndarray] = ()) -> None:
        self.warn(ExtrapolationWarning, *fitted.extrapolations(*points))
