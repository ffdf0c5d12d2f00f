"""The way of a question: from a loss to one likelihood, and on to a result with its warnings."""

import contextlib
from collections.abc import Iterator, Sequence
from typing import Any, Generic, Literal, TypeVar

import numpy as np

from zgollum._util.warning import warn
from zgollum.errors import (
    ExtrapolationWarning,
    FitError,
    FitWarning,
    InputError,
    SimulationWarning,
    ZgollumWarning,
)
from zgollum.inference.shared.blinding import Blinding
from zgollum.inference.shared.fits import Fit, simulation_error
from zgollum.inference.shared.labels import labels_of
from zgollum.inference.under_signal import is_sparse
from zgollum.likelihood.component import unread_regions
from zgollum.likelihood.sum import Likelihood
from zgollum.likelihood.terms.binned import BinnedTerm
from zgollum.likelihood.terms.joint import Joint
from zgollum.likelihood.terms.unbinned import UnbinnedTerm
from zgollum.losses import LossLike, likelihood_of, unchecked_likelihood
from zgollum.results.base import Result
from zgollum.results.base.result import Concealable

R = TypeVar("R", bound=Result)
# The ends of an interval are no more precise than this.
_MARGIN = 0.005
FURTHER_OUT = (
    "train with base points further out, or where no such variation exists, state this as an "
    "assumption"
)


def outdated(term: UnbinnedTerm) -> str | None:
    """Return why a region that an earlier release trained should be trained again."""
    cells = term.prediction.surrogate.unbinned[term.region].cells
    if not term.prediction.policy.pooled_events and is_sparse(term.prediction, term.region):
        return f"{term.label} was calibrated on very few background events under the signal"
    if isinstance(term, Joint) and cells and cells.partial:
        return f"keeps only part of the simulation of {term.label}, so its uncertainty is too large"
    return None


class Notes:
    """Warnings that are both given and kept in the result."""

    def __init__(self) -> None:
        self.given: tuple[str, ...] = ()

    def warn(self, category: type[ZgollumWarning], *messages: str) -> None:
        for message in messages:
            if message not in self.given:
                self.given += (message,)
                warn(message, category)

    def keep(self, *messages: str) -> None:
        """Keep warnings that have been given elsewhere."""
        self.given = tuple(dict.fromkeys((*self.given, *messages)))

    def about_sparse_simulation(self, likelihood: Likelihood) -> None:
        """Warn that a result takes as exact what very few simulated events support."""
        for term in [] if likelihood.is_joint else likelihood.regions:
            if term.signature and is_sparse(term.prediction, term.region):
                self.warn(
                    SimulationWarning,
                    f"{term.label} has very few simulated background events under the signal, so "
                    "without their uncertainty a fluctuation can look like a discovery; include "
                    "it with simulation_uncertainty=True",
                )


class Question(Notes, Generic[R]):
    """It makes the `likelihood` to work on, and `answer` is the only way out.

    That is the loss as it is given; or for a `simulation` of True the joint one, for False the
    plain one, and for None the joint one wherever it is known. A blinded POI is refused unless
    this `kind` of result can conceal it.
    """

    def __init__(
        self, kind: type[R], loss: LossLike, simulation: bool | Literal["given"] | None = "given"
    ) -> None:
        super().__init__()
        given = unchecked_likelihood(loss) if issubclass(kind, Concealable) else likelihood_of(loss)
        self._kind, self._blinding, self._silenced = kind, Blinding(given), False
        self.likelihood = self._blinding.likelihood
        if simulation != "given":
            self.likelihood = self.likelihood.with_simulation(simulation)

    def answer(self, **fields: Any) -> R:
        """Return the result, with the fields that follow from the likelihood unless given."""
        self._about_blind_regions(self.likelihood)
        fields.setdefault("labels", labels_of(*self.likelihood.predictions))
        fields.setdefault("origin", self.likelihood.origin)
        if "simulation_uncertainty" in self._kind.model_fields:
            fields["simulation_uncertainty"] = self.likelihood.is_joint
        return self._blinding.applied(self._kind(warnings=self.given, **fields))

    def true_values(self, index: int, shown: np.ndarray) -> np.ndarray:
        """Return what a user means by values of a parameter, having read them from a result."""
        return shown - self._blinding.offsets.get(self.likelihood.names[index], 0.0)

    @contextlib.contextmanager
    def discreet(self) -> Iterator[None]:
        """Let no failure say at which value of a blinded POI it came."""
        try:
            yield
        except FitError:
            if not self._blinding.offsets:
                raise
            self._silenced = True
            raise FitError(
                "the blinded fit did not converge. Without bounds, a POI needs observed events "
                "wherever its signal lies; for a search with few events, blind the region instead"
            ) from None

    def _about_blind_regions(self, likelihood: Likelihood) -> None:
        for term in likelihood.regions:
            if term.origin == "observed" and not self._silenced:
                self.keep(*unread_regions(term.prediction))

    def about_simulation_left_out(self, fitted: Fit, index: int) -> None:
        found = simulation_error(fitted, index)
        if found is not None and found.error > found.statistical / 2:
            advice = "this result leaves it out, so do not quote it without the default's"
            self.warn(SimulationWarning, found.message(advice))
        elif self.likelihood.is_joint and not self.likelihood.knows_simulation:
            message = "this result leaves out the finite simulation of an imported model"
            self.warn(SimulationWarning, message)
        else:
            self.about_sparse_simulation(self.likelihood)

    def about(
        self, fitted: Fit, points: Sequence[np.ndarray] = (), *, weights: bool = True
    ) -> None:
        """Warn of what limits any result; of extrapolation where the fit went, or at `points`."""
        if self._silenced:
            return
        likelihood = fitted.problem
        if weights and any(term.weighted for term in likelihood.terms):
            self.warn(
                FitWarning,
                "this result takes the weights of your zfit data as counts of repeated events; "
                "only the errors and intervals of zgollum.fit are corrected for weights",
            )
        self._about_blind_regions(likelihood)
        for term in likelihood.every(UnbinnedTerm):
            self.keep(*term.notes)
            if cause := outdated(term):
                self.warn(
                    SimulationWarning,
                    f"the model is of release 0.1, and {cause}; train it again with --reuse, which "
                    "keeps its networks",
                )
        for binned in likelihood.every(BinnedTerm):
            own = binned.prediction
            noisy = own.renamed(dict.fromkeys(own.surrogate.noisy_in_bins.get(binned.region, ())))
            if names := ", ".join(n for n in noisy if likelihood.free[likelihood.index(n)]):
                self.warn(
                    SimulationWarning,
                    f"in the bins of {binned.label}, much of the linear effect of {names} is the "
                    "simulation's noise, so limits from there are too tight; fit it unbinned, "
                    "merge bins or add simulation",
                )
        self._about_extrapolation(likelihood, points or fitted.reached)

    def _about_extrapolation(self, likelihood: Likelihood, points: Sequence[np.ndarray]) -> None:
        for name, (low, high) in likelihood.trained_ranges.items():
            index, margin = likelihood.index(name), _MARGIN * min(high - low, 1)
            worst = max((at[index] for at in points), key=lambda x: max(low - x, x - high))
            if low - margin <= worst <= high + margin:
                continue
            one_sided = low * high == 0 and index in likelihood.constrained
            digits = 5 if abs(worst) > 10 else 3
            shown = "" if name in self._blinding.offsets else f" = {worst:.{digits}g}"
            self.warn(
                ExtrapolationWarning,
                f"{name}{shown} is outside its trained range, {low:g} to {high:g}, so the "
                f"model extrapolates; {'set symmetrise, or ' * one_sided}{FURTHER_OUT}",
            )


def require_true_values(fit: Concealable) -> None:
    if fit.blinded:
        raise InputError("the fit is blinded, so it gives no post-fit yields")
