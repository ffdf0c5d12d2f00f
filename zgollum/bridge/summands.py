"""The summands of a loss: each is a term, with the zfit objects that stand for it."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import zfit

from zgollum.bridge.bindings import Bindings, ModelConstraint
from zgollum.bridge.data import from_zfit, generation, to_zfit
from zgollum.bridge.pdfs import RegionPDF, term_of
from zgollum.bridge.sampling import ConstraintLoss
from zgollum.bridge.zfit_term import ZfitTerm
from zgollum.errors import InputError
from zgollum.likelihood.terms.base import Term
from zgollum.likelihood.terms.constraint import Constraint
from zgollum.likelihood.terms.region import RegionTerm
from zgollum.likelihood.terms.unbinned import UnbinnedTerm

_EXTENDED = zfit.loss.ExtendedUnbinnedNLL, zfit.loss.ExtendedBinnedNLL


class Summand:
    """A term with its zfit parameters: a PDF on data, a constraint, or a bare function.

    The zfit objects of a model's terms are slow to make, so that waits until they are asked for.
    """

    def __init__(self, term: Term, parameters: Iterable[Any], bindings: Any = None) -> None:
        self.term, self.parameters, self.bindings = term, list(parameters), bindings

    @cached_property
    def pdf(self) -> Any:
        if isinstance(self.term, RegionTerm):
            return self.bindings.pdf(self.term)
        return next(iter(self.term.loss.model), None) if isinstance(self.term, ZfitTerm) else None

    @cached_property
    def data(self) -> Any:
        if isinstance(self.term, ZfitTerm):
            return self.term.loss.data[0]
        return to_zfit(self.term, self.pdf.space) if isinstance(self.term, RegionTerm) else None

    @cached_property
    def constraint(self) -> Any:
        if not isinstance(term := self.term, Constraint):
            return term.loss.constraint if isinstance(term, ZfitTerm) and term.auxiliary else None
        if term.declared and self.bindings:
            return self.bindings.constraint(term)
        kind = ModelConstraint if term.declared else zfit.constraint.GaussianConstraint
        return kind(self.parameters[0], term.observation, sigma=term.width)

    def current(self) -> Term:
        return self.term


class _OfData(Summand):
    """A region of a model on zfit data, which may be a sampler."""

    def __init__(self, pdf: Any, data: Any, like: RegionTerm) -> None:
        super().__init__(from_zfit(data, like, pdf.space), pdf.params.values())
        self.pdf, self.data = pdf, data
        self._like, self._generation = like.outline(), generation(data)

    def current(self) -> Term:
        if (now := generation(self.data)) != self._generation:
            self.term, self._generation = from_zfit(self.data, self._like, self.pdf.space), now
        return self.term


def of_model(terms: Iterable[Term], bindings: Bindings) -> list[Summand]:
    return [Summand(term, map(bindings.parameters.get, term.names), bindings) for term in terms]


def like(summand: Summand, term: Term) -> Summand:
    """Return a summand with other data."""
    found = Summand(term, summand.parameters)
    found.pdf = summand.pdf
    return found


def of_pdf(pdf: Any, data: Any, like: Any = None) -> Summand:
    """Return a PDF on data. `like` is the term, or the stock loss, that held it before."""
    if isinstance(pdf, RegionPDF) and isinstance(like, (RegionTerm, *_EXTENDED, type(None))):
        return _OfData(pdf, data, like if isinstance(like, RegionTerm) else term_of(pdf))
    if like is not None and pdf.space.is_binned:
        loss = getattr(like, "loss", like).create_new(model=[pdf], data=[data], constraints=[])
    elif like is not None:
        loss = type(getattr(like, "loss", like))(pdf, data)
    elif pdf.is_extended:
        loss = _EXTENDED[pdf.space.is_binned](pdf, data)
    else:
        loss = (zfit.loss.BinnedNLL if pdf.space.is_binned else zfit.loss.UnbinnedNLL)(pdf, data)
    return of_function(loss)


def of_constraint(constraint: Any) -> Summand:
    if not hasattr(constraint, "value") or not hasattr(constraint, "get_params"):
        raise InputError(f"expected a zfit constraint, not {type(constraint).__name__}")
    if isinstance(constraint, zfit.constraint.GaussianConstraint):
        (parameter, *more), seen = constraint.params.values(), constraint.observation[0]
        if not more and isinstance(parameter, zfit.Parameter) and isinstance(seen, Real):
            width = np.sqrt(constraint.covariance).item()
            ours = isinstance(constraint, ModelConstraint)
            term = Constraint(parameter.name, float(seen), width, declared=ours)
            summand = Summand(term, [parameter])
            summand.constraint = constraint
            return summand
    return of_function(ConstraintLoss(constraint))


def of_function(loss: Any) -> Summand:
    term = ZfitTerm(loss)
    return Summand(term, term.parameters)


def of_stock_loss(loss: Any) -> Iterator[Summand]:
    """Take a loss apart, so that its constraints and our regions are known for what they are."""
    if not loss.model or type(loss).__module__.partition(".")[0] != "zfit":
        yield of_function(loss)
        return
    if any(limits is not None for limits in loss.fit_range):
        yield of_function(loss.create_new(constraints=[]))
    else:
        yield from (of_pdf(*pair, loss) for pair in zip(loss.model, loss.data, strict=True))
    yield from map(of_constraint, loss.constraints)


def counted_once(summands: Sequence[Summand]) -> list[Summand]:
    """Return the summands of a sum, with each constraint once. Refuse events that come twice."""
    kept: dict[object, Summand] = {}
    for summand in summands:
        term = summand.term
        if isinstance(term, Constraint) and term.declared:
            first = kept.setdefault(id(summand.parameters[0]), summand).term
            assert isinstance(first, Constraint)
            if first.observation and term.observation and first != term:
                raise InputError(
                    f"both losses have an auxiliary measurement of {term.name}, which would "
                    "count twice; leave one out with loss.create_new(constraints=[])"
                )
            # A toy's or Asimov data's own measurement replaces the nominal one.
            if term.observation:
                kept[id(summand.parameters[0])] = summand
        else:
            if any(_same_events(term, other.term) for other in kept.values()):
                raise InputError("both losses hold the same events, which would count twice")
            kept[id(summand.constraint) if term.auxiliary else object()] = summand
    return list(kept.values())


def _same_events(a: Term, b: Term) -> bool:
    if not (isinstance(a, UnbinnedTerm) and isinstance(b, UnbinnedTerm)) or not len(a.rows):
        return False
    alike = (a.prediction, a.region) == (b.prediction, b.region)
    observed = "asimov" not in (a.origin, b.origin)
    return alike and observed and np.array_equal(a.rows.outputs, b.rows.outputs)
