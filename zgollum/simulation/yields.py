"""Binned yields, and the coefficients of each bin that the simulation supports."""

from collections.abc import Callable, Mapping
from typing import Literal, Self

import numpy as np
from pydantic import PositiveFloat, model_validator

from zgollum._util.stored import Float64, Stored, require
from zgollum.analysis.resolved import Analysis
from zgollum.effects.terms import ShapeGroup, Slot
from zgollum.simulation.histogram import Histogram
from zgollum.simulation.policy import Policy
from zgollum.simulation.templates import moved_variance, seeded

Size = tuple[str, str, PositiveFloat, PositiveFloat]
"""A process, a nuisance, and the factors at -1 and 1 that a conversion leaves to the rate."""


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
    policy: Policy,
    on_fallback: Callable[[str, ShapeGroup, np.ndarray, str], None] = lambda *_: None,
    *,
    unbinned: bool = False,
) -> BinnedYields:
    """Return each bin's coefficients. `on_fallback` is told of bins that cannot have their own."""
    rows: dict[Slot, np.ndarray] = {}
    sizes, noise_factors = list[Size](), []
    if not unbinned:
        histograms = {p: seeded(own, analysis.learned[p]) for p, own in histograms.items()}
    for process, histogram in histograms.items():
        effects = analysis.learned[process]
        sums, shares = histogram.kept(effects, policy)
        noise_factors.append(histogram.noise_factor(shares, effects))
        for group, own in histogram.rows():
            effect, varied = analysis.effect_of(process, group), sums[own]
            fitted, lost = yield_coefficients(group, sums[0], histogram.variance, varied, policy)
            factors, fate = (
                group.factors(fitted),
                "take that on the process's total, if it shows one",
            )
            if not effect.smoothed:
                lost, fate = (sums[0] == 0) & varied.any(axis=0), "stay empty"
                np.divide(varied, sums[0], out=factors, where=sums[0] != 0)
            if effect.converts:
                conversion = effect.conversion(process, factors, sums[0])
                fitted = conversion.coefficients(factors)
                sizes += [(process, group.name, *conversion.size)] if conversion.size else []
                if effect.smoothed and (negative := conversion.negative(factors)).any():
                    on_fallback(process, group, np.flatnonzero(negative & (sums[0] != 0)), "")
            if lost.any():
                on_fallback(process, group, np.flatnonzero(lost), fate)
            rows |= {
                (process, t): c for t, c in zip(effect.final_terms(group), fitted, strict=True)
            }
        for a, b, joint in histogram.variations.pairs if histogram.variations else ():
            overlap = covariance(np.array([rows[process, a], rows[process, b]]), sums[0], policy)
            rows[process, a + b] = np.full(len(sums[0]), joint - overlap[0, 1])
    nominal = np.array([histogram.sums[0] for histogram in histograms.values()])
    variance, growth = (
        np.array([own.variance for own in histograms.values()]),
        np.ones(nominal.shape),
    )
    for (process, term), row in rows.items():
        if analysis.learned[process][term[0].parameter].is_template:
            growth[analysis.processes.index(process)] += np.abs(row)
    return BinnedYields(
        nominal=nominal,
        variance=moved_variance(nominal, variance, growth, analysis.uncertain),
        slots=list(rows),
        coefficients=np.reshape(list(rows.values()), (len(rows), nominal.shape[1])),
        sizes=sizes,
        noise_factors=noise_factors,
    )


def yield_coefficients(
    group: ShapeGroup, nominal: np.ndarray, variance: np.ndarray, varied: np.ndarray, policy: Policy
) -> tuple[np.ndarray, np.ndarray]:
    """Fit ln(yield / nominal) in every bin by least squares, and tell which bins fall back.

    A yield that vanishes or changes sign at a base point has no logarithm, and one that jumps
    because a few events migrate has only noise. Such a bin takes the coefficients of the
    process's total, or none if the total has the same fault. Summed terms need no logarithm.
    """
    if group.summed:
        changes = np.divide(varied, nominal, out=np.ones_like(varied), where=nominal != 0) - 1
        return group.solution @ changes, (nominal == 0) & varied.any(axis=0)
    nominal, variance, varied = (
        np.concatenate([a, a.sum(axis=-1, keepdims=True)], axis=-1)
        for a in (nominal, variance, varied)
    )
    # Reweighted events share their noise, unless their weights cancel.
    sparse = nominal**2 < (0.99 if group.reweights else policy.jump_events) * variance
    jumps = np.any(np.abs(varied - nominal) > policy.jump * np.abs(nominal), axis=0)
    usable = np.all(varied * nominal > 0, axis=0) & ~(sparse & jumps)
    ratios = np.divide(varied, nominal, out=np.ones_like(varied), where=usable)
    fitted = np.linalg.pinv(group.design) @ np.log(ratios)
    lost = ~usable & ((nominal != 0) | varied.any(axis=0))
    return np.where(usable, fitted, fitted[:, -1:])[:, :-1], lost[:-1]


def covariance(values: np.ndarray, weight: np.ndarray, policy: Policy) -> np.ndarray:
    """Return that of some rows over a process; by the weights' sizes if they largely cancel."""
    weight = (
        weight if abs(weight.sum()) > policy.cancelling * np.abs(weight).sum() else np.abs(weight)
    )
    share = weight / (weight.sum() or 1)
    centred = values - (values @ share)[:, None]
    return (centred * share) @ centred.T
