"""The warnings of a result."""

from collections.abc import Sequence

import numpy as np

from zgollum._util.warning import warn
from zgollum.errors import ExtrapolationWarning, ZgollumWarning
from zgollum.likelihood.minimising.fitted import Fitted


class Notes:
    """Warnings that are both given and kept in the result."""

    def __init__(self) -> None:
        self.given: tuple[str, ...] = ()

    def warn(self, category: type[ZgollumWarning], *messages: str) -> None:
        for message in messages:
            if message not in self.given:
                self.given += (message,)
                warn(message, category)

    def extrapolations(self, fitted: Fitted, points: Sequence[np.ndarray] = ()) -> None:
        self.warn(ExtrapolationWarning, *fitted.extrapolations(*points))
