"""The zfit objects of one model, which all its losses share."""

from collections.abc import Mapping
from functools import cached_property
from types import MappingProxyType
from typing import Any

import numpy as np
import zfit

from zgollum.fitting.data import to_zfit
from zgollum.fitting.pdfs import BinnedPDF, UnbinnedPDF
from zgollum.likelihood.dataset import Dataset
from zgollum.likelihood.prediction import Prediction


class Bindings:
    def __init__(self, prediction: Prediction) -> None:
        self.prediction, own = prediction, prediction.parameters
        self.parameters: Mapping[str, Any] = MappingProxyType(
            {
                name: zfit.Parameter(
                    name, value, *(b if np.isfinite(b) else None for b in bounds), 0.1
                )
                for name, value, *bounds in zip(
                    own.names, own.nominal, own.lower, own.upper, strict=True
                )
            }
        )
        self._pdfs: dict[tuple[str, float | None], Any] = {}

    def pdfs(self, significance: float | None = None) -> dict[str, Any]:
        return {name: self._pdf(name, significance) for name in self.prediction.analysis.regions}

    def data(self, dataset: Dataset) -> dict[str, Any]:
        return {
            name: to_zfit(dataset.events[name], pdf.space, name)
            if name in dataset.events
            else zfit.data.BinnedData.from_tensor(pdf.space, dataset.counts[name], name=name)
            for name, pdf in self.pdfs(dataset.significance).items()
            if name in dataset.events or name in dataset.counts
        }

    @cached_property
    def nominal_constraints(self) -> list[Any]:
        return self.constraints(np.zeros(len(self.prediction.parameters.constrained)))

    def constraints(self, observations: np.ndarray) -> list[Any]:
        """Return a unit Gaussian for each constrained parameter."""
        own = self.prediction.parameters
        return [
            zfit.constraint.GaussianConstraint(
                self.parameters[own.names[i]], float(seen), sigma=1.0
            )
            for i, seen in zip(own.constrained, observations, strict=True)
        ]

    def _pdf(self, name: str, significance: float | None) -> Any:
        learned = name in self.prediction.layouts
        key = name, significance if learned else None
        if key not in self._pdfs:
            arguments = self.prediction, name, self.parameters
            unbinned = learned and significance is None
            self._pdfs[key] = UnbinnedPDF(*arguments) if unbinned else BinnedPDF(*arguments, key[1])
        return self._pdfs[key]
