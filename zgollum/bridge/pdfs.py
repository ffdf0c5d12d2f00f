"""An extended zfit PDF for each region."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import tensorflow as tf
import zfit

from zgollum.bridge import graph
from zgollum.bridge.data import EventSampler, side_by_side
from zgollum.bridge.zfit_internals import BaseBinnedPDF
from zgollum.effects.terms import describe_term
from zgollum.errors import InputError
from zgollum.likelihood.drawing.from_model import Expectation
from zgollum.likelihood.terms.region import RegionTerm


class RegionPDF:
    """What both kinds of PDF share: their parameters, and how those reach the formulas."""

    space: Any

    def _bind(self, term: RegionTerm, parameters: Mapping[str, Any]) -> Any:
        """Return the yield, as a parameter."""
        self._term, self._model_parameters = term, parameters
        self._prediction, self._region = term.prediction, term.region
        return zfit.ComposedParameter(
            f"{term.label}.yield",
            lambda params: self._expected(self._variables(params)),
            params=dict(parameters),
            unpack_params=False,
        )

    def _expected(self, values: Any) -> Any:
        raise NotImplementedError

    def _variables(self, params: Mapping[str, Any]) -> Any:
        theta = tf.stack([tf.convert_to_tensor(params[name]) for name in self._model_parameters])
        return self._term.variables.graph(tf, theta)

    def _values(self, params: Mapping[Any, Any] | None) -> dict[str, float]:
        values = {name: float(p.value()) for name, p in self._model_parameters.items()}
        return values | {getattr(key, "name", key): float(v) for key, v in (params or {}).items()}

    def _draw_from(self, params: Mapping[Any, Any] | None, limits: Any) -> tuple[Expectation, Any]:
        """Return what is expected, and a generator that zfit.settings.set_seed makes repeatable."""
        if limits is not None and limits != self.space:
            raise InputError(f"{self._region} can only be sampled as a whole, without limits")
        rng, values = np.random.default_rng(np.random.randint(2**31, size=4)), self._values(params)
        if self._prediction.name:
            # One point serves the samplers of all components, so it names others' parameters too.
            values = {name: values[name] for name in self._model_parameters}
        return self._term.expectation(self._prediction.parameters.point(values)), rng


def term_of(pdf: RegionPDF) -> RegionTerm:
    """Return a PDF's region, without events."""
    return pdf._term  # noqa: SLF001


class UnbinnedPDF(RegionPDF, zfit.pdf.BasePDF):
    """The density of a region relative to its nominal one, R N(nominal) / N, with yield N.

    It has no absolute normalisation, so zfit can neither integrate nor project it.
    """

    def __init__(self, term: RegionTerm, parameters: Mapping[str, Any]) -> None:
        ratio, region = term.prediction.surrogate.unbinned[term.region].ratio, term.label
        outputs = [f"g[{process}]" for process in ratio.processes]
        outputs += [f"delta[{process},{describe_term(term)}]" for process, term in ratio.slots]
        outputs += ["cell"] * bool(term.signature)
        self._folds = ratio.folds
        # Without limits, zfit drops no event.
        space = zfit.Space(
            [f"{region}.{o}.{k}" for k in range(ratio.folds) for o in outputs], limits=False
        )
        expected = self._bind(term, parameters)
        super().__init__(space, dict(parameters), extended=expected, name=region)

    def _expected(self, values: Any) -> Any:
        # The loss takes its logarithm, also in a region that expects nothing.
        return graph.unbinned_yield(self._prediction, self._region, values) + np.float64(1e-300)

    @zfit.supports(norm=True)
    def _pdf(self, x: Any, norm: Any, params: Mapping[str, Any]) -> Any:
        if getattr(norm, "has_limits", False):
            raise InputError(f"{self._region} has a relative density, which no range can normalise")
        values, layout = self._variables(params), self._prediction.layouts[self._region]
        folds = tf.split(tf.ensure_shape(x.value(), (None, self.n_obs)), self._folds, axis=1)
        mean = tf.add_n([tf.math.log(graph.ratio(layout, values, fold)) for fold in folds])
        nominal = self._prediction.surrogate.unbinned[self._region].nominal.sum()
        return tf.exp(mean / self._folds) * nominal / self._expected(values)

    def sample(self, n: Any = None, limits: Any = None, *, params: Any = None) -> Any:
        """Draw reference events with weights w R: `n` of them, or a Poisson number."""
        return zfit.Data(self._draw(n, params, limits), obs=self.space, name=self._region)

    def create_sampler(self, n: Any = None, limits: Any = None, *, params: Any = None) -> Any:
        return EventSampler.from_sampler(
            sample_func=lambda n, params: self._draw(n, params, limits),
            n=None if isinstance(n, str) else n,
            obs=self.space,
            params=self._values(params),
            name=self._region,
            guarantee_limits=True,
        )

    def _draw(self, n: Any, params: Any, limits: Any) -> Any:
        count = None if n is None or isinstance(n, str) else int(n)
        expected, rng = self._draw_from(params, limits)
        index = expected.indices(rng, count)
        rows = self._prediction.reference(self._region).take(index)
        return zfit.z.numpy.asarray(side_by_side(self._term, rows, 1))


class BinnedPDF(RegionPDF, BaseBinnedPDF):
    """The expected events in the bins of a region; a counting region has one bin."""

    def __init__(self, term: Any, parameters: Mapping[str, Any]) -> None:
        self._bins, region = term.bins, term.label
        edges = term.prediction.analysis.regions[term.region].edges or range(len(term.counts) + 1)
        binning = zfit.binned.VariableBinning(list(edges), name=region)
        space, expected = zfit.Space(region, binning=binning), self._bind(term, parameters)
        super().__init__(obs=space, params=dict(parameters), extended=expected, name=region)

    def _expected(self, values: Any) -> Any:
        return tf.reduce_sum(graph.row_yields(self._bins.rows, values))

    @zfit.supports(norm="space")
    def _counts(self, x: Any, norm: Any) -> Any:
        return graph.row_yields(self._bins.rows, self._variables(self.params))

    @zfit.supports(norm="space")
    def _rel_counts(self, x: Any, norm: Any) -> Any:
        counts = graph.row_yields(self._bins.rows, self._variables(self.params))
        return counts / tf.reduce_sum(counts)

    def sample(self, n: Any = None, limits: Any = None, *, params: Any = None) -> Any:
        return zfit.data.BinnedData.from_tensor(self.space, self._draw(n, params, limits))

    def create_sampler(self, n: Any = None, limits: Any = None, *, params: Any = None) -> Any:
        """Return a sampler whose total fluctuates, unlike that of zfit's stock binned PDFs."""
        return zfit.data.BinnedSamplerData.from_sampler(
            sample_func=lambda n, params: self._draw(n, params, limits),
            n=n,
            obs=self.space,
            params=self._values(params),
            name=self._region,
        )

    def _draw(self, n: Any, params: Any, limits: Any) -> Any:
        expected, rng = self._draw_from(params, limits)
        counts = expected.counts(rng, None if n is None else int(n))
        return zfit.z.numpy.asarray(counts, dtype=np.float64)
