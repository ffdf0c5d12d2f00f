"""An analyst's own zfit loss or constraint, on expected data and on toys."""

from collections.abc import Callable
from typing import Any

import numpy as np
import tensorflow as tf
import zfit

from zgollum.bridge.zfit_internals import CountedData, assign, make_data, seeded
from zgollum.errors import InputError

# Expected data are a grid of this many points, or a sample if the grid misses the PDF's integral.
_POINTS, _PRECISION = 2**15, 1e-3


class ConstraintLoss(zfit.loss.SimpleLoss):
    """One constraint as a loss."""

    def __init__(self, constraint: Any) -> None:
        self.constraint = constraint
        parameters = list(constraint.get_params(floating=None))
        # Run eagerly, a Gaussian spends a tenth of a second on checking its arguments.
        gaussian = isinstance(constraint, zfit.constraint.GaussianConstraint)
        value = tf.function(constraint.value, autograph=False) if gaussian else constraint.value
        super().__init__(
            lambda _: value(), parameters, errordef=0.5, gradient="zfit", hessian="zfit"
        )

    def get_params(self, *args: Any, autograd: bool | None = None, **kwargs: Any) -> Any:
        # SimpleLoss would say that none of its parameters can be differentiated.
        return super().get_params(*args, autograd=None if autograd else autograd, **kwargs)


def expected(loss: Any) -> Any:
    """Return a loss on the data that its parameters, as they stand, lead one to expect."""
    _require_data(loss)
    if isinstance(loss, ConstraintLoss):
        return _observing(loss, [float(p.value()) for p in _constrained(loss)])
    pdf, size = _pdf_and_size(loss)
    if pdf.space.is_binned:
        counts = size * np.asarray(pdf.rel_counts())
        return loss.create_new(data=[zfit.data.BinnedData.from_tensor(pdf.space, counts)])
    low, high = (np.ravel(end) for end in pdf.space.v1.limits)
    count = max(int(_POINTS ** (1 / len(low))), 1)
    axes = np.meshgrid(*[(np.arange(count) + 0.5) / count] * len(low))
    points = low + (high - low) * np.reshape(axes, (len(low), -1)).T
    shares = np.asarray(pdf.pdf(points)) * np.prod(high - low) / len(points)
    if not abs(shares.sum() - 1) < _PRECISION:
        with seeded(np.random.default_rng(0)):
            points, shares = pdf.sample(8 * _POINTS).value(), np.ones(8 * _POINTS)
    data = make_data(CountedData, pdf.space, points, size * shares / shares.sum(), "asimov")
    return loss.create_new(data=[data])


class Redrawn:
    """A copy of a loss whose data can be replaced, so that zfit compiles it only once."""

    def __init__(self, original: Any) -> None:
        _require_data(original)
        self._original, self._loaded = original, object()
        if isinstance(original, ConstraintLoss):
            self._seen = [tf.Variable(0.0, dtype=tf.float64) for _ in _constrained(original)]
            self.loss = _observing(original, self._seen)
        else:
            with seeded(np.random.default_rng(0)):
                self._sampler = _pdf_and_size(original)[0].create_sampler(n=10)
            self.loss = original.create_new(data=[self._sampler])

    def draw(self, rng: np.random.Generator) -> Callable[[], None]:
        """Draw data at the parameters as they stand, and return what puts them into the loss."""
        original = self._original
        if isinstance(original, ConstraintLoss):
            centre = [float(parameter.value()) for parameter in _constrained(original)]
            drawn = rng.multivariate_normal(centre, np.atleast_2d(original.constraint.covariance))
        else:
            pdf, size = _pdf_and_size(original)
            count = rng.poisson(size) if original.is_extended else round(size)
            if pdf.space.is_binned:
                shares = np.asarray(pdf.rel_counts())
                counts = rng.multinomial(count, shares.ravel() / shares.sum()).astype(float)
                drawn = zfit.data.BinnedData.from_tensor(pdf.space, counts.reshape(shares.shape))
            else:
                with seeded(rng):
                    drawn = pdf.sample(count).value() if count else np.zeros((0, pdf.n_obs))

        def load() -> None:
            if self._loaded is not drawn and isinstance(original, ConstraintLoss):
                assign(self._seen, drawn)
            elif self._loaded is not drawn:
                self._sampler.update_data(drawn)
            self._loaded = drawn

        return load


def obstacle(loss: Any) -> str | None:
    """Return why no data can be made for a loss, if that is so."""
    if isinstance(loss, ConstraintLoss):
        gaussian = isinstance(loss.constraint, zfit.constraint.GaussianConstraint)
        kind = type(loss.constraint).__name__
        return None if gaussian else f"a {kind} does not say how its observation varies"
    if (
        loss.errordef != 0.5
        or len(loss.model) != 1
        or any(limits is not None for limits in loss.fit_range)
    ):
        return f"this {type(loss).__name__} is not the likelihood of one PDF in its whole space"
    return f"the events of {loss.model[0].name} have weights" if loss.is_weighted else None


def _require_data(loss: Any) -> None:
    if cause := obstacle(loss):
        raise InputError(
            f"no Asimov data or toys can be made of your zfit loss, since {cause}; use zgollum.fit "
            "or zgollum.scan, or give that part as unweighted data or a GaussianConstraint"
        )


def _pdf_and_size(loss: Any) -> tuple[Any, float]:
    (pdf,), (data,) = loss.model, loss.data
    return pdf, float(pdf.get_yield().value() if loss.is_extended else data.samplesize)


def _constrained(loss: ConstraintLoss) -> list[Any]:
    return list(loss.constraint.params.values())


def _observing(loss: ConstraintLoss, seen: list[Any]) -> ConstraintLoss:
    covariance = np.atleast_2d(loss.constraint.covariance)
    return ConstraintLoss(
        zfit.constraint.GaussianConstraint(_constrained(loss), seen, cov=covariance)
    )
