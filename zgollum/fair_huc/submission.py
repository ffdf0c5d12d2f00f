"""A zgollum model as a submission to the FAIR Universe challenge."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from zgollum import model as models
from zgollum._util.files import PathLike
from zgollum.errors import DataError, InputError
from zgollum.fair_huc.declaration import analysis
from zgollum.inference.shared import minimised
from zgollum.likelihood.sum import Likelihood
from zgollum.results.base import ONE_SIGMA, threshold

_WEIGHT = "weights"


class Model:
    """The class that the challenge calls.

    Parameters
    ----------
    get_train_set
        Returns the simulation before thresholds: a DataFrame with `weights` and
        `detailed_labels`, or a dict of those two and the DataFrame `data`.
    systematics
        The challenge's function. It is not called, since the analysis declares the same shifts.
    model
        A zgollum model or its path, in place of training. It needs a POI `mu`.
    training
        Settings for the key `training` of the ready analysis.

    Attributes
    ----------
    model
        The zgollum model, once it is given or trained.

    Raises
    ------
    ModelError
        If `model` is a path that cannot be opened.

    Examples
    --------
    >>> submission = zgollum.fair_huc.Model(model="model.zg")
    >>> submission.fit()
    >>> sorted(submission.predict({"data": data, "weights": np.ones(len(data))}))
    ['delta_mu_hat', 'mu_hat', 'p16', 'p84']
    """

    def __init__(
        self,
        get_train_set: Callable[[], Any] | None = None,
        systematics: Any = None,
        *,
        model: models.Model | PathLike | None = None,
        training: Mapping[str, Any] | None = None,
    ) -> None:
        self._get_train_set, self._training = get_train_set, dict(training or {})
        self.model = model if isinstance(model, models.Model | None) else models.load(Path(model))

    def fit(self) -> None:
        """Train the ready analysis, unless there is a model already.

        Raises
        ------
        InputError
            If neither `get_train_set` nor a model was given.
        DataError
            If the simulation lacks a column.

        Examples
        --------
        >>> submission = zgollum.fair_huc.Model(model=model)
        >>> submission.fit()
        >>> submission.model is model
        True
        """
        if self.model is not None:
            return
        if self._get_train_set is None:
            raise InputError("there is nothing to train on; give get_train_set, or a stored model")
        content = analysis(_with_columns(self._get_train_set(), _WEIGHT, "detailed_labels"))
        content["training"] = content.get("training", {}) | self._training
        self.model = models.train(content, progress=False)

    def predict(self, test_set: Mapping[str, Any]) -> dict[str, float]:
        """Fit one pseudo-experiment.

        Parameters
        ----------
        test_set
            A dict of its events, `data`, and their `weights`; or one DataFrame with both.

        Returns
        -------
        dict
            `mu_hat`; the 68.27 % profile interval `p16` to `p84`, neither widened nor clipped;
            and half its width, `delta_mu_hat`.

        Raises
        ------
        FitError
            If the fit fails.
        InputError
            If there is no model yet, or the events lack a column.

        Examples
        --------
        >>> submission = zgollum.fair_huc.Model(model=model)
        >>> found = submission.predict({"data": data, "weights": np.ones(len(data))})
        >>> print(found["p16"] < found["mu_hat"] < found["p84"])
        True
        """
        if self.model is None:
            raise InputError("there is no model yet; call fit first, or give a stored model")
        observed = models.content_of(self.model).observed(_with_columns(test_set, _WEIGHT), _WEIGHT)
        fitted = minimised(Likelihood.of(observed.terms, models.parameters_now(self.model)))
        mu = fitted.problem.index("mu")
        low, high = fitted.settled(lambda: fitted.interval(mu, threshold(ONE_SIGMA)))
        best = float(fitted.best.theta[mu])
        return {"mu_hat": best, "delta_mu_hat": (high - low) / 2, "p16": low, "p84": high}


def _with_columns(events: Any, *names: str) -> pd.DataFrame:
    """Return one table, from either of the challenge's forms. Rows pair by position."""
    if isinstance(events, pd.DataFrame):
        return events
    if not isinstance(events, Mapping) or not events.keys() >= {"data", *names}:
        listed = ", ".join(["data", *names])
        raise DataError(f"the challenge's events must be a DataFrame, or a dict of {listed}")
    table = pd.DataFrame(events["data"])
    columns = {name: np.asarray(events[name]) for name in names}
    for name, column in columns.items():
        if column.shape != (len(table),):
            raise DataError(
                f"{name} has shape {column.shape}, but data has {len(table)} rows; "
                "give one for each row"
            )
    return table.assign(**columns)
