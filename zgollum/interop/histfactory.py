"""The bins of a loss as the templates of HistFactory."""

from dataclasses import dataclass

import numpy as np

from zgollum._util.warning import warn
from zgollum.errors import DataWarning, InputError
from zgollum.interop.histograms import regions_of
from zgollum.likelihood.nll import Likelihood


@dataclass(frozen=True)
class HistFactory:
    """The bins of all regions side by side, in the terms of HistFactory."""

    places: dict[str, slice]
    count: np.ndarray
    nominal: np.ndarray  # (processes, bins)
    # (down and up, shape nuisances, processes, bins): normsys, and histosys minus nominal.
    factors: np.ndarray
    changes: np.ndarray

    @classmethod
    def of(cls, likelihood: Likelihood) -> "HistFactory":
        prediction, parameters = likelihood.prediction, likelihood.prediction.parameters
        steps = np.eye(len(parameters.names))[parameters.shapes]
        places, parts, start = {}, [], 0
        for region, bins in regions_of(likelihood).items():
            # The loss ignores the other bins, and pyhf would take their logarithm.
            keep = bins.rows.measure > 0
            if not keep.all():
                message = (
                    f"the workspace leaves out bin(s) {', '.join(map(str, np.flatnonzero(~keep)))} "
                    f"of region {region}, where no events are observed or predicted"
                )
                warn(message, DataWarning)
            if not keep.any():
                continue
            nominal = bins.yields.nominal[:, keep]
            points = parameters.nominal + np.concatenate([-steps, steps])
            varied = np.reshape(
                [prediction.bin_yields(bins, point)[:, keep] for point in points],
                (2, len(steps), *nominal.shape),
            )
            # Magnitudes keep the factor positive where yields are negative.
            after, before = (np.abs(a).sum(axis=-1, keepdims=True) for a in (varied, nominal))
            factors = np.divide(after, before, out=np.ones_like(after), where=before > 0)
            count = likelihood.dataset.counts[region][keep]
            parts.append((count, nominal, factors + 0 * varied, varied / factors - nominal))
            places[region], start = slice(start, start + len(count)), start + len(count)
        if not parts:
            raise InputError("a pyhf workspace needs a bin in which events are predicted")
        return cls(places, *(np.concatenate(a, axis=-1) for a in zip(*parts, strict=True)))
