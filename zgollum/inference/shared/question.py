"""The warnings of a result."""

from collections.abc import Sequence

import numpy as np

from zgollum._util.warning import warn
from zgollum.errors import ExtrapolationWarning, FitWarning, SimulationWarning, ZgollumWarning
from zgollum.inference.shared.fits import Fit
from zgollum.inference.under_signal import is_sparse
from zgollum.likelihood.component import blind_regions
from zgollum.likelihood.sum import Likelihood
from zgollum.likelihood.terms.binned import BinnedTerm
from zgollum.likelihood.terms.joint import Joint
from zgollum.likelihood.terms.unbinned import UnbinnedTerm

# The ends of an interval are no more precise than this.
_MARGIN = 0.005
FURTHER_OUT = (
    "train with base points further out, or where no such variation exists, state this as an "
    "assumption"
)


def outdated(term: UnbinnedTerm) -> str | None:
    """Return why a region that an earlier release trained should be trained again."""
    region = term.prediction.surrogate.unbinned[term.region]
    if region.cells or not term.signature or not region.reference:
        return None
    if is_sparse(term.prediction, term.region):
        return f"{term.label} was calibrated on very few background events under the signal"
    if isinstance(term, Joint) and region.reference.quadrature is not None:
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

    def about_blind_regions(self, likelihood: Likelihood) -> None:
        """Keep the warning that was given when the events were read."""
        observed = (term.prediction for term in likelihood.regions if term.origin == "observed")
        notes = (note for prediction in observed for note in blind_regions(prediction))
        self.given += tuple(note for note in dict.fromkeys(notes) if note not in self.given)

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

    def about(
        self, fitted: Fit, points: Sequence[np.ndarray] = (), *, weights: bool = True
    ) -> None:
        """Warn of what limits any result; of extrapolation where the fit went, or at `points`."""
        likelihood = fitted.problem
        if weights and any(term.weighted for term in likelihood.terms):
            self.warn(
                FitWarning,
                "this result takes the weights of your zfit data as counts of repeated events; "
                "only the errors and intervals of zgollum.fit are corrected for weights",
            )
        self.about_blind_regions(likelihood)
        for term in likelihood.every(UnbinnedTerm):
            # These were given when the events were read.
            self.given += tuple(note for note in term.notes if note not in self.given)
            if cause := outdated(term):
                self.warn(
                    SimulationWarning,
                    f"the model is of format 1, and {cause}; train it again with --reuse, which "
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
        hidden = likelihood.labels("blind") if likelihood.hidden_by_caller else {}
        for name, (low, high) in likelihood.trained_ranges.items():
            values = [point[likelihood.index(name)] for point in points or fitted.reached]
            worst = max(values, key=lambda value: max(low - value, value - high))
            margin, index = _MARGIN * min(high - low, 1), likelihood.index(name)
            if not low - margin <= worst <= high + margin:
                one_sided = "set symmetrise, or " * (
                    low * high == 0 and index in likelihood.constrained
                )
                shown = "" if name in hidden else f" = {worst:.{3 + 2 * (abs(worst) > 10)}g}"
                self.warn(
                    ExtrapolationWarning,
                    f"{name}{shown} is outside its trained range, {low:g} to {high:g}, so "
                    f"the model extrapolates; {one_sided}{FURTHER_OUT}",
                )
