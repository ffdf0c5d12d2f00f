"""Hiding the value of a POI behind an offset that is made from a phrase.

Questions compute true values. All that hides them is here, and acts on the finished result.
"""

import hashlib
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from zgollum.errors import InputError
from zgollum.likelihood.sum import Likelihood
from zgollum.results.base import Result
from zgollum.results.base.record import Record, changed

R = TypeVar("R", bound=Result)
# The size of an offset lies between these.
_LEAST, _MOST = 1.0, 20.0


class Blinding:
    """A likelihood to work on, and the `offsets` of its blinded POIs."""

    def __init__(self, likelihood: Likelihood) -> None:
        self.offsets: dict[str, float] = {}
        for name, phrase in likelihood.blinded.items():
            if not likelihood.free[likelihood.index(name)]:
                raise InputError(
                    f"{name} is blinded, and the pulls of a fit with it fixed would show "
                    "its value; let it float"
                )
            # A mass may be in MeV, so its offset grows with the span of its base points.
            low, high = likelihood.trained_ranges.get(name, (0, 6))
            self.offsets[name] = _offset(phrase, name) * ((high - low) / 6)
        if self.offsets:
            # An interval that ended on a bound would show how far the value is from there.
            blinded = np.isin(likelihood.names, list(self.offsets))
            lower = np.where(blinded, -np.inf, likelihood.lower)
            upper = np.where(blinded, np.inf, likelihood.upper)
            likelihood = replace(likelihood, lower=lower, upper=upper, hidden_by_caller=True)
        self.likelihood = likelihood

    def applied(self, result: R) -> R:
        if not self.offsets:
            return result
        # A kind of result without a rule of its own fails here, and shows nothing.
        fields = {"fit": self._fit, "scan": self._scan, "impacts": self._impacts}[result.kind]
        return changed(result, blinded=tuple(self.offsets), **fields(result))

    def _fit(self, result: Any) -> dict[str, Any]:
        places = "value", "interval", "pieces", "total_value", "total_interval", "total_pieces"
        parameters = {n: self._moved(p, n, places) for n, p in result.parameters.items()}
        if not result.converged:
            parameters = {n: changed(p, value=np.nan) for n, p in parameters.items()}
        # The rise to the nominal point would tell how far that is.
        return {"parameters": parameters, "u_min": np.nan, "other_minima": ()}

    def _scan(self, result: Any) -> dict[str, Any]:
        names = result.parameters
        return {
            "best": list(map(self._shifted, names, result.best)),
            "total_best": result.total_best and list(map(self._shifted, names, result.total_best)),
            "values": list(map(self._shifted, names, result.values)),
            "intervals": {k: self._shifted(names[0], own) for k, own in result.intervals.items()},
        }

    def _impacts(self, result: Any) -> dict[str, Any]:
        others = result.nuisances.items()
        return {
            "value": self._shifted(result.poi, result.value),
            "value_with_simulation": self._shifted(result.poi, result.value_with_simulation),
            "nuisances": {n: self._moved(own, n, ("value", "interval")) for n, own in others},
        }

    def _moved(self, record: Record, name: str, fields: Sequence[str]) -> Record:
        return changed(record, **{key: self._shifted(name, getattr(record, key)) for key in fields})

    def _shifted(self, name: str, values: Any) -> Any:
        return None if values is None else np.add(values, self.offsets.get(name, 0.0)).tolist()


def _offset(phrase: str, name: str) -> float:
    # Each POI has its own, so that a difference of two is hidden too.
    digest = hashlib.sha256(f"{name}:{phrase}".encode()).digest()
    share = int.from_bytes(digest[1:7]) / 2**48
    return (-1) ** digest[0] * (_LEAST + (_MOST - _LEAST) * share)
