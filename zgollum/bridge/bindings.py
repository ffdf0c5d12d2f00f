"""The zfit objects of one model, which all its losses share."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

import numpy as np
import zfit

from zgollum.bridge.pdfs import BinnedPDF, RegionPDF, UnbinnedPDF
from zgollum.likelihood.parameters import Parameters
from zgollum.likelihood.terms.constraint import Constraint
from zgollum.likelihood.terms.region import RegionTerm
from zgollum.likelihood.terms.unbinned import UnbinnedTerm


class ModelConstraint(zfit.constraint.GaussianConstraint):
    """The constraint that an analysis declares, which a sum of losses holds only once."""


class Bindings:
    def __init__(self, own: Parameters) -> None:
        self.parameters: Mapping[str, Any] = MappingProxyType(
            {
                name: zfit.Parameter(
                    name,
                    value,
                    *(b if np.isfinite(b) else None for b in bounds),
                    min(0.1, np.ptp(bounds) / 20),
                )
                for name, value, *bounds in zip(
                    own.names, own.nominal, own.lower, own.upper, strict=True
                )
            }
        )
        self._pdfs: dict[tuple[str, float | None], Any] = {}
        self._nominal_constraints: dict[str, ModelConstraint] = {}

    def pdf(self, term: RegionTerm) -> RegionPDF:
        key = term.label, term.significance if term.region in term.prediction.layouts else None
        if key not in self._pdfs:
            kind = UnbinnedPDF if isinstance(term, UnbinnedTerm) else BinnedPDF
            self._pdfs[key] = kind(
                term.plain().outline(), {n: self.parameters[n] for n in term.names}
            )
        return self._pdfs[key]

    def constraint(self, term: Constraint) -> ModelConstraint:
        kept = {} if term.observation else self._nominal_constraints
        if term.name not in kept:
            parameter = self.parameters[term.name]
            kept[term.name] = ModelConstraint(parameter, float(term.observation), sigma=1.0)
        return kept[term.name]
