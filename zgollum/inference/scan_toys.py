"""The p-value of each point of a scan, from toys."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from zgollum.errors import FitError, FitWarning, InputError
from zgollum.inference.hypotests.ensemble import tail
from zgollum.inference.shared.fits import Fit, minimised
from zgollum.inference.shared.question import Notes
from zgollum.inference.shared.refitting import batches, rows_of, workers_for
from zgollum.likelihood.sum import Likelihood

# No toys are drawn where the data's q is above this, and the p-value is given as zero.
_HOPELESS = 20.0


@dataclass(frozen=True)
class _Worker:
    outline: Likelihood
    index: list[int]
    seed: int

    def run(self, batch: tuple[np.ndarray, range]) -> np.ndarray:
        """Return each toy's q at its truth, or NaN if it failed."""
        (theta, numbers), found = batch, np.full(len(batch[1]), np.nan)
        try:
            draw = replace(self.outline, start=theta).sampler(theta)
        except InputError:
            return found  # The prediction is negative there.
        for row, number in enumerate(numbers):
            rng = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(number,)))
            try:
                found[row] = self._q(minimised(draw(rng, rng)), theta)
            except FitError:
                continue
        return found

    def _q(self, toy: Fit, truth: np.ndarray) -> float:
        return toy.settled(lambda: toy.profile(*self.index).q(*truth[self.index]))


def p_values(
    fitted: Fit,
    index: list[int],
    q: np.ndarray,
    fits: Mapping[tuple[int, ...], np.ndarray],
    notes: Notes,
    *,
    toys: int,
    seed: int,
    progress: bool,
    **where: Any,
) -> np.ndarray:
    """Return them on the grid of `q`, given the data's `fits` at its points."""
    outline, spans = fitted.problem.outline(), batches(range(toys))
    places, found = [at for at in fits if q[at] < _HOPELESS], np.where(np.isnan(q), np.nan, 0)
    done = rows_of(
        _Worker(outline, index, int(seed)).run,
        [(fits[at], span) for at in places for span in spans],
        "Fitting toys",
        toys * len(places),
        progress=progress,
        workers=workers_for(outline, **where),
    )
    drawn = np.concatenate([np.zeros(0), *done]).reshape(len(places), toys)
    for at, own in zip(places, drawn, strict=True):
        found[at] = np.nan if np.isnan(own).all() else tail(own[~np.isnan(own)], q[at])
    if failed := int(np.isnan(drawn).sum()):
        notes.warn(
            FitWarning,
            f"{failed} of {drawn.size} toys could not be drawn or fitted and are left out, which "
            "can bias the p-values; bound or fix weak parameters",
        )
    return found
