"""Hiding the value of a POI behind an offset that is made from a phrase."""

import contextlib
import hashlib
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from zgollum.errors import FitError, InputError
from zgollum.losses import LossLike, likelihood_of

# The size of an offset lies between these.
_LEAST, _MOST = 1.0, 20.0


class Blinding:
    """A loss to work on, and what must be added to each parameter before it is shown."""

    def __init__(self, loss: LossLike) -> None:
        likelihood = likelihood_of(loss, blinded=True)
        self.names, self.offsets = tuple(likelihood.blinded), np.zeros(len(likelihood.names))
        for name, phrase in likelihood.blinded.items():
            if not likelihood.free[index := likelihood.index(name)]:
                raise InputError(
                    f"{name} is blinded, and the pulls of a fit with it fixed would show "
                    "its value; let it float"
                )
            # A mass may be in MeV, so its offset grows with the span of its base points.
            low, high = likelihood.trained_ranges.get(name, (0, 6))
            self.offsets[index] = _offset(phrase, name) * ((high - low) / 6)
        if self.names:
            # An interval that ended on a bound would show how far the value is from there.
            lower, upper = (
                np.where(self.offsets, far, own)
                for far, own in ((-np.inf, likelihood.lower), (np.inf, likelihood.upper))
            )
            likelihood = replace(likelihood, lower=lower, upper=upper, hidden_by_caller=True)
        self.likelihood = likelihood

    def shown(self, index: Any, values: Any) -> Any:
        """Return a value of some parameter, or several values, with its offset."""
        return None if values is None else (np.array(values) + self.offsets[index]).tolist()

    @contextlib.contextmanager
    def discreet(self) -> Iterator[None]:
        """Let no failure say at which value it came."""
        try:
            yield
        except FitError:
            if not self.names:
                raise
            raise FitError(
                "the blinded fit did not converge. Without bounds, a POI needs observed events "
                "wherever its signal lies; for a search with few events, blind the region instead"
            ) from None


def _offset(phrase: str, name: str) -> float:
    # Each POI has its own, so that a difference of two is hidden too.
    digest = hashlib.sha256(f"{name}:{phrase}".encode()).digest()
    share = int.from_bytes(digest[1:7]) / 2**48
    return (-1) ** digest[0] * (_LEAST + (_MOST - _LEAST) * share)


def named(name: str, blinded: tuple[str, ...]) -> str:
    return f"{name} (blinded)" if name in blinded else name
