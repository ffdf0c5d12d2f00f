"""Calculators for hepstats. Every use of hepstats, also of its private parts, is here."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np

import zgollum.bridge  # noqa: F401  (it loads zfit quietly, which hepstats would not)

# isort: split
from hepstats.hypotests import calculators as stock
from hepstats.hypotests.toyutils import ToyResult
from scipy.special import ndtr

from zgollum._util.counts import require_count
from zgollum.bridge.loss import Loss, on_expected_data
from zgollum.bridge.minimizer import Newton
from zgollum.bridge.zfit_internals import assign
from zgollum.errors import FitError, InputError
from zgollum.inference.hypotests.ensemble import Ensemble, quantile, tail
from zgollum.inference.hypotests.statistic import Statistic
from zgollum.inference.shared import Notes
from zgollum.losses import ZfitLoss, likelihood_of


class _Fits:
    """Fits that leave the parameters alone, accept a bound, and refuse to use a failure.

    hepstats's own move the parameters, free a fixed POI, repeat a fit that ends on a bound,
    and take the value of one that did not converge.
    """

    loss: Loss
    minimizer: Any
    _bestfit: Any
    _obs_nll: dict[Any, float]

    @property
    def bestfit(self) -> Any:
        if self._bestfit is None:
            with _restored(self.loss):
                self._bestfit = self.minimizer.minimize(self.loss)
        if not self._bestfit.converged:
            raise FitError("the best fit did not converge; bound or fix weak parameters")
        return self._bestfit

    @bestfit.setter
    def bestfit(self, result: Any) -> None:
        self._bestfit = result

    def obs_nll(self, pois: Any) -> np.ndarray:
        return self._profile(self.loss, pois, self._obs_nll)

    def _profile(self, loss: Loss, pois: Any, known: dict[Any, float]) -> np.ndarray:
        for poi in pois:
            if poi not in known:
                known[poi] = self._conditional(loss, poi)[0]
        return np.array([known[poi] for poi in pois])

    def _conditional(self, loss: Loss, poi: Any) -> tuple[float, np.ndarray]:
        """Return the loss and all parameters at the best fit with the POI held."""
        problem = likelihood_of(loss)
        low, high = (bounds[problem.index(poi.name)] for bounds in (problem.lower, problem.upper))
        if not low <= poi.value <= high:
            raise InputError(
                f"{poi.name} = {poi.value:g} is outside its bounds, {low:g} to {high:g}"
            )
        with _restored(loss):
            assign([poi.parameter], [poi.value])
            poi.parameter.floating = False
            if loss.get_params() and not self.minimizer.minimize(loss).converged:
                raise FitError(f"the fit with {poi.name} = {poi.value:g} did not converge")
            return float(loss.value(full=True)), likelihood_of(loss).start


class AsymptoticCalculator(_Fits, stock.AsymptoticCalculator):
    """hepstats's asymptotic calculator, with the model's own Asimov data.

    It serves `Discovery`, `ConfidenceInterval` and `UpperLimit`. It tests the loss as it is given,
    so make that with `simulation_uncertainty=True` to include the finite simulation.

    Parameters
    ----------
    input
        A loss from `Model.loss`, `Model.asimov` or `Model.toy`, or a zfit result of one.
    minimizer
        Any zfit minimizer. The default is `Newton`.

    Raises
    ------
    InputError
        If `input` is not of a zgollum model, or hides the value of a POI.
    FitError
        From a test, if a fit to the observed data does not converge.

    Examples
    --------
    >>> from hepstats.hypotests.parameters import POI
    >>> calculator = zgollum.AsymptoticCalculator(model.loss(data))
    >>> p_value, _ = calculator.pvalue(POI(model.parameters["mu"], 0), onesideddiscovery=True)
    >>> print(p_value[0] < 0.001)
    True
    """

    def __init__(self, input: Any, minimizer: Any = None) -> None:
        super().__init__(_checked(input), minimizer or Newton())
        self._asimov_profiles: dict[Any, dict[Any, float]] = {}

    def asimov_loss(self, poi: Any) -> Any:
        if poi not in self._asimov_loss:
            self._asimov_loss[poi] = on_expected_data(
                self.loss, self._conditional(self.loss, poi)[1]
            )
        return self._asimov_loss[poi]

    def asimov_dataset(self, poi: Any, ntrials_fit: int | None = None) -> list[Any]:
        return list(self.asimov_loss(poi).data)

    def asimov_nll(self, pois: Any, poialt: Any) -> np.ndarray:
        # hepstats's cache is by tested value alone, and so mixes up alternatives.
        known = self._asimov_profiles.setdefault(poialt, {})
        return self._profile(self.asimov_loss(poialt), pois, known)

    def _pvalue_(self, *args: Any, **kwargs: Any) -> Any:
        # Where the hypotheses are the same, hepstats divides by zero in a branch it discards.
        with np.errstate(divide="ignore", invalid="ignore"):
            return super()._pvalue_(*args, **kwargs)


class ToyCalculator(_Fits, stock.FrequentistCalculator):
    """hepstats's frequentist calculator, with the toys of `limit`, `significance` and `neyman`.

    Each toy has its own event counts and auxiliary measurements. Those that fail to fit are left
    out with a warning. It tests the loss as it is given, with the finite simulation or without.

    Parameters
    ----------
    input
        A loss from `Model.loss`, `Model.asimov` or `Model.toy`, or a zfit result of one.
    minimizer
        Any zfit minimizer, for the observed data. The default, and that of the toys, is `Newton`.
    ntoysnull, ntoysalt
        How many toys to fit for each null hypothesis, and for the alternative.
    seed
        It fixes the toys, whoever fits them.
    cluster
        A Dask client, cluster or scheduler address.
    processes
        Without a cluster, how many local processes work. The default is one a core.
    progress
        Show progress bars.

    Raises
    ------
    InputError
        If `input` is not of a zgollum model, or hides the value of a POI.
    FitError
        From a test, if a fit to the observed data does not converge.

    Examples
    --------
    A real test needs thousands of toys.

    >>> from hepstats.hypotests.parameters import POI
    >>> loss = model.loss(data, binned=True)
    >>> calculator = zgollum.ToyCalculator(loss, ntoysnull=10, processes=1, progress=False)
    >>> p_value, _ = calculator.pvalue(POI(model.parameters["mu"], 0), onesideddiscovery=True)
    >>> print(p_value[0] < 0.1)
    True
    """

    def __init__(
        self,
        input: Any,
        minimizer: Any = None,
        ntoysnull: int = 1000,
        ntoysalt: int = 1000,
        *,
        seed: int = 0,
        cluster: Any = None,
        processes: int | None = None,
        progress: bool = True,
    ) -> None:
        require_count("ntoysnull", ntoysnull, 1)
        require_count("ntoysalt", ntoysalt, 1)
        super().__init__(_checked(input), minimizer or Newton(), ntoysnull, ntoysalt)
        self._options = seed, cluster, processes, progress

    @classmethod
    def from_yaml(cls, filename: str, input: Any, minimizer: Any = None, **options: Any) -> Any:
        """Return a calculator that starts with the toys which `to_yaml` saved."""
        calculator = cls(input, minimizer, **options)
        for toys in calculator.toysresults_from_yaml(filename):
            calculator.add_toyresult(toys)
        return calculator

    def generate_and_fit_toys(self, ntoys: int, poigen: Any, poieval: Any) -> None:
        data = Statistic.of(self.loss, poigen.parameter)
        data.require_within([poigen.value, *poieval.values])
        done = self.ntoys(poigen, poieval)
        stored = self.get_toyresult(poigen, poieval) if done else ToyResult(poigen, poieval)
        ensemble = Ensemble(data, *self._options)
        (toys,) = ensemble.run([(poigen.value, stored.poieval.values)], ntoys, first=done)
        ensemble.warn_of_failures(Notes())
        # hepstats leaves out NaN. A failed toy keeps its place, so that none is drawn twice.
        rows = np.full((2 + len(toys.q), ntoys), np.nan)
        rows[:, : len(toys.best)] = toys.best, np.zeros(len(toys.best)), *(toys.q / 2)
        stored.add_entries(rows[0], rows[1], dict(zip(stored.poieval, rows[2:], strict=True)))
        self.add_toyresult(stored)

    # hepstats's own two would split ties by the fits' rounding, and drop an infinite q.
    def _pvalue_(self, poinull: Any, poialt: Any, **sides: bool) -> Any:
        observed = dict(zip(poinull, self.qobs(poinull, **sides), strict=True))

        def shares(toys: dict[Any, np.ndarray]) -> np.ndarray:
            return np.array([tail(toys[poi], observed[poi]) for poi in poinull])

        null = shares(self.qnull(poinull, poialt, **sides))
        return null, None if poialt is None else shares(self.qalt(poinull, poialt, **sides))

    def _expected_pvalue_(
        self, poinull: Any, poialt: Any, nsigma: Any, CLs: bool, **sides: bool
    ) -> list[np.ndarray]:
        null, other = self.qnull(poinull, poialt, **sides), self.qalt(poinull, poialt, **sides)
        columns = []
        for poi in poinull:
            q = quantile(other[poi], ndtr(-np.asarray(nsigma, dtype=float)))
            columns.append(tail(null[poi], q) / (tail(other[poi], q) if CLs else 1))
        return list(np.transpose(columns))


def _checked(given: Any) -> Any:
    if not isinstance(getattr(given, "loss", given), Loss):
        raise InputError(
            "expected a loss from model.loss, model.asimov or model.toy, or a zfit result of "
            f"one, not {type(given).__name__}"
        )
    Notes().about_sparse_simulation(likelihood_of(getattr(given, "loss", given)))
    return given


@contextlib.contextmanager
def _restored(loss: ZfitLoss) -> Iterator[None]:
    problem, parameters = likelihood_of(loss), list(loss.get_params(floating=None))
    try:
        yield
    finally:
        assign(parameters, problem.start)
        for parameter, free in zip(parameters, problem.free.tolist(), strict=True):
            parameter.floating = free
