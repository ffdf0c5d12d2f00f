"""A likelihood: a sum of terms, none of them special."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, TypeVar

import numpy as np

from zgollum._util.names import require_name
from zgollum.errors import InputError
from zgollum.likelihood.minimising.minima import minimise
from zgollum.likelihood.minimising.problem import Evaluation, Problem
from zgollum.likelihood.parameters import Parameters
from zgollum.likelihood.prediction import Prediction
from zgollum.likelihood.terms.base import Adder, Noise, Term
from zgollum.likelihood.terms.constraint import Constraint
from zgollum.likelihood.terms.joint import Joint, joint
from zgollum.likelihood.terms.region import Pass, RegionTerm

T = TypeVar("T", bound=Term)
Sampler = Callable[[np.random.Generator, np.random.Generator | None], "Likelihood"]
"""Draws a toy, with one generator for its events and one for its auxiliary measurements.

Without the second, those stay as they are."""


class Sum:
    """The terms as one function of named parameters. Alike terms are computed together."""

    def __init__(self, terms: Iterable[Term], names: list[str]) -> None:
        self.terms, self._names = tuple(terms), names
        self._place = {name: i for i, name in enumerate(names)}

    def __reduce__(self) -> tuple[Any, ...]:
        return Sum, (self.terms, self._names)

    def places(self, names: Iterable[str]) -> np.ndarray:
        return np.array([self._place[name] for name in names], int)

    @cached_property
    def _adders(self) -> list[Adder]:
        batches: dict[Hashable, list[Term]] = {}
        for term in self.terms:
            batches.setdefault(term.batch, []).append(term)
        return [b[0].adder(b, [self.places(term.names) for term in b]) for b in batches.values()]

    def __call__(self, theta: np.ndarray, order: int = 2) -> Evaluation:
        gradient, hessian = np.zeros(len(theta)), np.zeros((len(theta), len(theta)))
        value = sum(add(theta, order, gradient, hessian) for add in self._adders)
        return Evaluation(theta, value, gradient, hessian)

    def gradients(self, centre: np.ndarray, thetas: np.ndarray) -> list[Evaluation]:
        """Return it at order 1 for many points near `centre`, faster than one after the other."""
        each = [
            add.at_each(centre, thetas) if isinstance(add, Pass) else [add] * len(thetas)
            for add in self._adders
        ]
        found, hessian = [], np.zeros((len(centre), len(centre)))
        for theta, gradient, *adders in zip(thetas, np.zeros(thetas.shape), *each, strict=True):
            value = sum(add(theta, 1, gradient, hessian) for add in adders)
            found.append(Evaluation(theta, value, gradient, hessian))
        return found


@dataclass(frozen=True, eq=False)
class Likelihood(Problem):
    """-ln L. Twice its difference from the nominal point is the paper's u."""

    function: Sum
    # Set for a question whose result is blinded on its way out.
    hidden_by_caller: bool = False

    @staticmethod
    def of(terms: Iterable[Term], parameters: Parameters) -> Likelihood:
        return Likelihood(**parameters.state, function=Sum(terms, parameters.names))

    def with_terms(self, terms: Iterable[Term]) -> Likelihood:
        return replace(self, function=Sum(terms, self.names))

    @property
    def terms(self) -> tuple[Term, ...]:
        return self.function.terms

    def every(self, kind: type[T]) -> list[T]:
        return [term for term in self.terms if isinstance(term, kind)]

    def places(self, term: Term) -> np.ndarray:
        """Return where a term's parameters are among all."""
        return self.function.places(term.names)

    @property
    def regions(self) -> list[RegionTerm]:
        return [term for term in self.terms if isinstance(term, RegionTerm)]

    @property
    def predictions(self) -> list[Prediction]:
        return list(dict.fromkeys(p for term in self.terms for p in term.predictions))

    @property
    def pois(self) -> list[str]:
        declared = (item for prediction in self.predictions for item in prediction.declared.items())
        return list(dict.fromkeys(name for name, p in declared if p.kind == "poi"))

    @property
    def floating_pois(self) -> list[int]:
        return [i for i in map(self.index, self.pois) if self.free[i]]

    def one_poi(self, poi: Any) -> int:
        """Return the place of the parameter that was asked for, or else of the only POI."""
        if poi is None and len(pois := self.pois) != 1:
            raise InputError(f"name the parameter: the POIs are {', '.join(pois) or 'none'}")
        return self.index(self.pois[0] if poi is None else poi)

    def one_region(self, label: str | None) -> RegionTerm:
        """Return the region that was asked for, or else the only one."""
        known = [term.label for term in self.regions]
        if label is None and len(known) != 1:
            listed = ", ".join(known)
            raise InputError(f"name the region with region=, or --region: they are {listed}")
        label = known[0] if label is None else label
        for own in self.predictions if label not in known else ():
            for name, why in own.analysis.unread.items():
                if own.label(name) == label:
                    raise InputError(f"{label} {why}; show it with Asimov data")
        require_name("region", label, known)
        if known.count(label) > 1:
            raise InputError(f"the loss holds {label} with several data sets; show each on its own")
        return self.regions[known.index(label)]

    @property
    def origin(self) -> str | None:
        """What its data are. Those that are partly made up are not the observed ones."""
        origins = {term.origin for term in self.regions}
        return next((kind for kind in ("asimov", "toy", "observed") if kind in origins), None)

    @property
    def in_bins(self) -> bool:
        """Whether it was made with `binned=True`."""
        return any(term.significance is not None for term in self.regions)

    @property
    def can_draw(self) -> bool:
        return all(term.can_draw for term in self.terms)

    def require_only_models(self, purpose: str) -> None:
        """Refuse any term but regions and the constraints that they declare."""
        if len(self.regions) + len(self.observations) < len(self.terms):
            raise InputError(
                f"{purpose} needs a loss from model.loss, model.asimov or model.toy, with no other "
                "loss or constraint added"
            )

    def labels(self, key: Literal["blind", "category"]) -> dict[str, str]:
        """Return the blinding phrases, or the categories, of the parameters that have one."""
        declared = (item for prediction in self.predictions for item in prediction.declared.items())
        return {name: getattr(p, key) for name, p in declared if getattr(p, key)}

    @property
    def blinded(self) -> dict[str, str]:
        """The phrase of each POI whose value these data must not show."""
        observed = (term.origin == "observed" for term in self.regions)
        return self.labels("blind") if not self.hidden_by_caller and any(observed) else {}

    @property
    def showable(self) -> list[str]:
        """The parameters whose fitted values may be shown as they are."""
        blinded = self.blinded
        return [name for name in self.names if name not in blinded]

    def require_showable(self) -> None:
        if names := ", ".join(self.blinded):
            raise InputError(
                f"{names} is blinded, and this could show its value; with observed data, only "
                "zgollum's fit, scan and impacts are allowed. Use Asimov data; or to unblind, "
                "remove the key blind and train again with --reuse"
            )

    @property
    def observations(self) -> dict[int, float]:
        """The auxiliary measurement of each parameter that an analysis constrains."""
        own = (term for term in self.every(Constraint) if term.declared)
        return {self.places(term)[0]: term.observation for term in own}

    @property
    def constrained(self) -> list[int]:
        """The places of the parameters that any auxiliary measurement constrains."""
        return sorted({i for term in self.terms if term.auxiliary for i in self.places(term)})

    @property
    def trained_ranges(self) -> dict[str, tuple[float, float]]:
        """For each shape nuisance, what the base points of all its models span."""
        ranges: dict[str, tuple[float, float]] = {}
        for prediction in self.predictions:
            for name, (low, high) in prediction.renamed(
                prediction.surrogate.trained_ranges
            ).items():
                before = ranges.get(name, (low, high))
                ranges[name] = max(low, before[0]), min(high, before[1])
        return ranges

    @property
    def knows_simulation(self) -> bool:
        """Whether it has regions of a model, and the noise of all their simulation is known."""
        own = (isinstance(t, RegionTerm) and t.signature for t in self.terms if t.predictions)
        return bool(self.regions) and all(own)

    def require_simulation(self) -> None:
        if not self.knows_simulation:
            raise InputError(
                "the simulation's uncertainty is known only for the loss of a model that zgollum "
                "trained, not for an imported model or a stock zfit loss; leave the option out"
            )

    def sharing(self, term: RegionTerm) -> int:
        """Return how many terms rest on one's simulation, whose noise they all follow at once."""
        return sum(other.signature == term.signature for other in self.regions)

    @property
    def is_joint(self) -> bool:
        """Whether it holds the likelihood of any region's simulation too."""
        return any(isinstance(term, Joint) for term in self.terms)

    def with_simulation(self, wanted: bool | None, best: np.ndarray | None = None) -> Likelihood:
        """Return it with the simulation's likelihood or without; for None, with what is known.

        `best` is its minimum, if that has been found.
        """
        if wanted:
            self.require_simulation()

        def changed(term: Term) -> Term:
            if not isinstance(term, RegionTerm):
                return term
            return joint(term, self.sharing(term)) if wanted or wanted is None else term.plain()

        terms = list(map(changed, self.terms))
        for i, term in enumerate(terms):
            if isinstance(term, Joint) and term.prediction.nonlinear and term.tuned_at is None:
                best = self._plausible() if best is None else best
                terms[i] = term.near(best[self.places(term)])
        return self.with_terms(terms)

    def _plausible(self) -> np.ndarray:
        found = minimise(self) if all(t.origin != "none" for t in self.regions) else None
        return found.theta if found and found.converged else self.nominal

    @property
    def nonlinear(self) -> list[int]:
        own = (p.renamed(dict.fromkeys(p.analysis.nonlinear)) for p in self.predictions)
        return sorted({self.index(name) for names in own for name in names})

    @property
    def searched(self) -> list[int]:
        return sorted({self.index(name) for p in self.predictions for name in p.searched})

    def sketch(self, theta: np.ndarray) -> Likelihood:
        return self.with_terms(term.sketch(theta[self.places(term)]) for term in self.terms)

    @property
    def size(self) -> int:
        return sum(rows.outputs.size for term in self.regions for rows in term.plain().tables())

    def reshared(self) -> Likelihood:
        """Return it with each simulation divided among the joint terms that now use it."""

        def changed(term: Joint) -> Term:
            own = joint(term, self.sharing(term))
            if isinstance(own, Joint) and own is not term and term.tuned_at is not None:
                return own.near(term.tuned_at)
            return own

        return self.with_terms(changed(t) if isinstance(t, Joint) else t for t in self.terms)

    def outline(self) -> Likelihood:
        return self.with_terms(term.outline() for term in self.terms)

    def asimov(self, theta: np.ndarray) -> Likelihood:
        """Return it on the data that are expected at a point."""
        return self.with_terms(term.asimov(theta[self.places(term)]) for term in self.terms)

    def sampler(self, theta: np.ndarray, noise: Noise = None) -> Sampler:
        draws = [term.sampler(theta[self.places(term)], noise) for term in self.terms]
        order = sorted(range(len(draws)), key=lambda i: self.terms[i].draw_order)

        def draw(rng: np.random.Generator, auxiliary: np.random.Generator | None) -> Likelihood:
            terms = list(self.terms)
            for i in order:
                if own := auxiliary if terms[i].auxiliary else rng:
                    terms[i] = draws[i](own)
            return self.with_terms(terms)

        return draw
