"""Ranking the data among refitted toys.

The value of an unbinned likelihood says nothing about fit. So the data are compared with the
best fit in many histograms at once, and the worst of them is the test statistic.
"""

from typing import Any

import numpy as np

from zgollum._util.counts import require_count
from zgollum._util.hashing import generator
from zgollum.errors import FitError, FitWarning, InputError
from zgollum.inference.goodness.histograms import Deviances
from zgollum.inference.goodness.result import GoodnessResult, Part
from zgollum.inference.labels import described
from zgollum.inference.losses import minimised, of_models
from zgollum.inference.notes import Notes
from zgollum.inference.refitting import batches, rows_of, workers_for
from zgollum.likelihood.minimising.newton import descend
from zgollum.likelihood.sum import Likelihood
from zgollum.losses import LossLike

_LEAST_SPREAD = 0.1


def goodness(
    loss: LossLike,
    *,
    toys: int = 200,
    seed: int = 0,
    cluster: Any = None,
    processes: int | None = None,
    progress: bool = True,
) -> GoodnessResult:
    """Test whether the data look like the fitted model, in every feature, fraction and bin.

    The toys are drawn at the best fit, with the noise of the finite simulation, and refitted.

    Parameters
    ----------
    loss
        From `Model.loss`, `Model.asimov` or `Model.toy`.
    toys
        How many toys to fit; at least 19.
    seed
        The seed of the toys.
    cluster
        A Dask client, cluster or scheduler address for the toys.
    processes
        Without a cluster, how many local processes work. The default is one a core.
    progress
        Show a progress bar.

    Returns
    -------
    GoodnessResult
        The p-value, and how well each histogram fits.

    Raises
    ------
    InputError
        If the loss holds more than a model, a POI is blinded, or the toys are too few.
    FitError
        If the data, or over half of the toys, cannot be fitted.

    Examples
    --------
    >>> loss = model.loss(data, binned=True)
    >>> result = zgollum.goodness(loss, toys=19, processes=1, progress=False)
    >>> 0 < result.p_value <= 1
    True
    """
    likelihood, notes = of_models(loss, "the goodness of fit").with_simulation(False), Notes()
    if len({term.label for term in likelihood.regions}) < len(likelihood.regions):
        raise InputError("the loss holds a region with several data sets; test each on its own")
    # With fewer, no p-value could be as low as 0.05.
    require_count("toys", toys, 19)
    require_count("seed", seed, 0)
    fitted, workers = minimised(likelihood), workers_for(likelihood, cluster, processes)
    notes.about(fitted)
    test = _Test(likelihood.outline(), fitted.best.theta, seed)
    observed = test.deviances(likelihood, fitted.best.theta)
    ended = rows_of(
        test.run, batches(range(toys)), "Goodness of fit", toys, progress=progress, workers=workers
    )
    rows = [row for batch in ended for row in batch]
    if len(rows) < toys / 2:
        raise FitError(f"only {len(rows)} of {toys} toys could be fitted")
    if len(rows) < toys:
        notes.warn(FitWarning, f"{toys - len(rows)} of {toys} toys failed to fit, and are left out")
    # The root of a deviance is nearly Gaussian, so histograms of any size compare fairly.
    table = np.array([list(observed.values()), *rows])
    table = np.sqrt(np.column_stack([table, table.sum(axis=1)]))
    excess = (table - table.mean(axis=0)) / np.maximum(table.std(axis=0), _LEAST_SPREAD)
    statistics, local = excess.max(axis=1), (excess >= excess[0]).mean(axis=0)
    shown = (table[0] - table[1:].mean(axis=0)) / np.maximum(table[1:].std(axis=0), _LEAST_SPREAD)
    return GoodnessResult(
        p_value=(statistics >= statistics[0]).mean(),
        statistic=statistics[0],
        toy_statistics=statistics[1:].tolist(),
        failed_toys=toys - len(rows),
        parts=tuple(
            Part(name=name, p_value=p, excess=z)
            for name, p, z in zip([*observed, "all together"], local, shown, strict=True)
        ),
        warnings=notes.given,
        **described(likelihood),
    )


class _Test:
    def __init__(self, outline: Likelihood, theta: np.ndarray, seed: int) -> None:
        self._outline, self._theta, self._seed = outline, theta, seed
        self.deviances = Deviances(outline, theta)
        # The histograms expect what the reference events give, whose noise a model's toy shares.
        shared = all(term.origin == "toy" for term in outline.regions)
        self._draw = outline.sampler(theta, None if shared else "reference")

    def __reduce__(self) -> tuple[Any, ...]:
        return _Test, (self._outline, self._theta, self._seed)

    def run(self, numbers: range) -> np.ndarray:
        """Return the deviances of each toy whose fit converges."""
        rows = []
        for number in numbers:
            rng = generator("goodness", self._seed, number)
            if (found := descend(toy := self._draw(rng, rng), self._theta)).converged:
                rows.append(list(self.deviances(toy, found.theta).values()))
        return np.array(rows)
