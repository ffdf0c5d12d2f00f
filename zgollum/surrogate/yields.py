"""Binned yields and their log-polynomials in the nuisances."""

from collections.abc import Callable, Iterator, Mapping
from typing import Literal, Self

import numpy as np
from pydantic import PositiveFloat, model_validator

from zgollum._util.stored import Float64, Stored, require
from zgollum.analysis.groups import ShapeGroup, is_converted
from zgollum.analysis.resolved import Analysis
from zgollum.effects.terms import Slot, monomials
from zgollum.surrogate.conventions import Convention, Size
from zgollum.surrogate.histogram import Histogram

# With fewer effective events than this, a change by more than this share is taken for noise.
_SPARSE, _JUMP = 10, 0.45


class BinnedYields(Stored):
    """A counting or binned region. Arrays are (processes, bins) and (slots, bins)."""

    kind: Literal["binned"] = "binned"
    nominal: Float64
    # The sum of squared weights, where the simulation is known.
    variance: Float64 | None = None
    slots: list[Slot]
    coefficients: Float64
    sizes: list[Size] = []
    # For each process: by what the noise of its variations multiplies `variance`.
    noise_factors: list[PositiveFloat] = []

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        require(self.nominal.ndim == 2, "yields are not a table")
        require(self.variance is None or self.variance.shape == self.nominal.shape, "bad variance")
        shape = (len(self.slots), self.nominal.shape[1])
        require(self.coefficients.shape == shape, "coefficients do not match the slots")
        return self


def fit_yields(
    histograms: Mapping[str, Histogram],
    analysis: Analysis,
    on_fallback: Callable[[str, ShapeGroup, np.ndarray, str], None] = lambda *_: None,
) -> BinnedYields:
    """Return each bin's coefficients. `on_fallback` is told of bins that cannot have their own."""
    rows: dict[Slot, np.ndarray] = {}
    sizes, noise_factors = [], []
    for process, histogram in histograms.items():
        parameters = analysis.acting[process]
        sums, shares = histogram.kept(parameters)
        noise_factors.append(
            histogram.noise_factor({at: own[1] for at, own in shares.items()}, parameters)
        )
        for group, varied in by_group(histogram, sums):
            parameter, terms = parameters[group.parameters[0]], group.terms
            fitted, lost = yield_coefficients(group, sums[0], histogram.variance, varied)
            fault = "take that on the process's total, if it shows one"
            fault = "stay empty" if group.polynomial else fault
            if is_converted(parameter):
                factors = np.exp(monomials(terms, group.points) @ fitted)
                if parameter.additive:
                    lost, fault = (sums[0] == 0) & varied.any(axis=0), "stay empty"
                    factors = np.divide(varied, sums[0], out=factors, where=sums[0] != 0)
                convention = Convention.of(process, group, parameter, factors, sums[0])
                terms, fitted = tuple(convention.terms), convention.coefficients(factors)
                if parameter.additive:
                    sizes.append(convention.size)
                elif (negative := (convention.down_and_up(factors) <= 0).any(axis=0)).any():
                    on_fallback(process, group, np.flatnonzero(negative & (sums[0] != 0)), "")
            if lost.any():
                on_fallback(process, group, np.flatnonzero(lost), fault)
            rows |= {(process, term): row for term, row in zip(terms, fitted, strict=True)}
        for a, b, joint in histogram.variations.pairs if histogram.variations else ():
            overlap = covariance(np.array([rows[process, a], rows[process, b]]), sums[0])[0, 1]
            rows[process, a + b] = np.full(len(sums[0]), joint - overlap)
    nominal = np.array([histogram.sums[0] for histogram in histograms.values()])
    return BinnedYields(
        nominal=nominal,
        variance=np.array([histogram.variance for histogram in histograms.values()]),
        slots=list(rows),
        coefficients=np.reshape(list(rows.values()), (len(rows), nominal.shape[1])),
        sizes=sizes,
        noise_factors=noise_factors,
    )


def by_group(histogram: Histogram, sums: np.ndarray) -> Iterator[tuple[ShapeGroup, np.ndarray]]:
    ends = np.cumsum([1, *(len(group.points) for group in histogram.groups)])
    return zip(histogram.groups, np.split(sums, ends)[1:], strict=False)


def yield_coefficients(
    group: ShapeGroup, nominal: np.ndarray, variance: np.ndarray, varied: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Fit ln(yield / nominal) in every bin by least squares, and tell which bins fall back.

    A yield that vanishes or changes sign at a base point has no logarithm, and one that jumps
    because a few events migrate has only noise. Such a bin takes the polynomial of the
    process's total, or none if the total has the same fault. A polynomial's needs no logarithm.
    """
    if group.polynomial:
        changes = np.divide(varied, nominal, out=np.ones_like(varied), where=nominal != 0) - 1
        return group.solution @ changes, (nominal == 0) & varied.any(axis=0)
    nominal, variance, varied = (
        np.concatenate([a, a.sum(axis=-1, keepdims=True)], axis=-1)
        for a in (nominal, variance, varied)
    )
    # Reweighted events share their noise, unless their weights cancel.
    sparse = nominal**2 < (0.99 if group.reweights else _SPARSE) * variance
    jumps = np.any(np.abs(varied - nominal) > _JUMP * np.abs(nominal), axis=0)
    usable = np.all(varied * nominal > 0, axis=0) & ~(sparse & jumps)
    ratios = np.divide(varied, nominal, out=np.ones_like(varied), where=usable)
    fitted = np.linalg.pinv(monomials(group.terms, group.points)) @ np.log(ratios)
    lost = ~usable & ((nominal != 0) | varied.any(axis=0))
    return np.where(usable, fitted, fitted[:, -1:])[:, :-1], lost[:-1]


def covariance(values: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Return that of some rows over a process; by the weights' sizes if they largely cancel."""
    weight = weight if abs(weight.sum()) > 0.2 * np.abs(weight).sum() else np.abs(weight)
    share = weight / (weight.sum() or 1)
    centred = values - (values @ share)[:, None]
    return (centred * share) @ centred.T
