"""From the table of toys to bias, pulls, width and coverage, and what limits those figures."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from numbers import Integral

import numpy as np

from zgollum.errors import ExtrapolationWarning, FitWarning, InputError, SimulationWarning
from zgollum.inference.shared import FURTHER_OUT, Notes
from zgollum.inference.toys.study import Study
from zgollum.results.base import LEVELS
from zgollum.results.toys import Coverage, Figure, ParameterStudy, Summary

Columns = Mapping[str, np.ndarray]
_SHOWN = 2000
_NONE = Figure(value=np.nan, error=np.nan)
# A common offset of this many standard deviations lowers a 68 % coverage by one point.
_POOL_NOISE = 0.2
_EXTRAPOLATED = 0.05


def mean(values: np.ndarray) -> Figure:
    if not len(values):
        return _NONE
    with np.errstate(invalid="ignore"):
        error = values.std(ddof=1) / len(values) ** 0.5 if len(values) > 1 else np.nan
        return Figure(value=values.mean(), error=error)


def deviation(values: np.ndarray) -> Figure:
    """Return the standard deviation. Its error takes the tails as they are, not as Gaussian."""
    size = len(values)
    if size < 2 or not (width := values.std(ddof=1)):
        return _NONE
    fourth = np.mean((values - values.mean()) ** 4)
    variance = max(fourth - width**4 * (size - 3) / (size - 1), 0) / size
    return Figure(value=width, error=variance**0.5 / (2 * width))


def share(flags: np.ndarray) -> Figure:
    """Return a fraction, with half its Wilson interval as an error that is never zero."""
    if not (size := len(flags)):
        return _NONE
    value = flags.mean()
    return Figure(value=value, error=(size * value * (1 - value) + 0.25) ** 0.5 / (size + 1))


def check_bins(bins: int | Sequence[float]) -> None:
    if isinstance(bins, Integral):
        good = int(bins) >= 1
    else:
        good = np.ndim(bins) == 1 and np.size(bins) > 1 and bool((np.diff(bins) > 0).all())
    if not good:
        raise InputError(f"bins must be a positive whole number or rising edges, not {bins!r}")


def study_of(table: Columns, name: str, bins: int | Sequence[float]) -> ParameterStudy:
    own = {key[len(name) + 1 :]: table[key] for key in table if key.startswith(f"{name}.")}
    own["converged"], true, poi = table["converged"], own["true"], "q_true" in own
    shown = np.flatnonzero(own["converged"])[:_SHOWN]
    noise = own.get("pool_error", np.zeros(0))
    noise = noise[np.isfinite(noise)]
    return ParameterStudy(
        poi=poi,
        overall=_summary(own, (true.min(), true.max()), np.ones(len(true), bool)),
        bins=tuple(_summary(own, *found) for found in _bins(true, bins)) if poi else (),
        pool_error=np.mean(noise**2) ** 0.5 if len(noise) else None,
        true=true[shown].tolist(),
        fitted=own["value"][shown].tolist(),
        errors=own["error"][shown].tolist(),
    )


def failures(table: Columns) -> dict[str, int]:
    """Count failed toys by their cause, without the numbers that differ from toy to toy."""
    causes = table["failure"][~table["converged"]]
    return dict(Counter(re.sub(r"(?<== )[-+.\de]+", "...", text) for text in causes).most_common())


def _bins(
    true: np.ndarray, bins: int | Sequence[float]
) -> list[tuple[tuple[float, float], np.ndarray]]:
    distinct = np.unique(true)
    if isinstance(bins, Integral) and len(distinct) <= int(bins):
        return [((value, value), true == value) for value in distinct if len(distinct) > 1]
    edges = np.histogram_bin_edges(true, bins)
    place = np.searchsorted(edges, true, side="right") - 1 - (true == edges[-1])
    return [((edges[i], edges[i + 1]), place == i) for i in range(len(edges) - 1)]


def _summary(own: Columns, span: tuple[float, float], among: np.ndarray) -> Summary:
    toys = {key: column[among & own["converged"]] for key, column in own.items()}
    residual, error = toys["value"] - toys["true"], toys["error"]
    known = np.isfinite(error) & (error > 0)
    pulls = residual[known] / error[known]
    return Summary(
        range=span,
        count=len(residual),
        failed=int(among.sum()) - len(residual),
        truth=mean(toys["true"]).value,
        bias=mean(residual),
        pull_mean=mean(pulls),
        pull_width=deviation(pulls),
        intervals=_coverages(toys, ""),
        total_intervals=_coverages(toys, "total_"),
    )


def _coverages(toys: Columns, kind: str) -> tuple[Coverage, ...]:
    found = []
    for suffix, level in LEVELS.items():
        if f"{kind}low{suffix}" in toys:
            low, high = toys[f"{kind}low{suffix}"], toys[f"{kind}high{suffix}"]
            covered = (low <= toys["true"]) & (toys["true"] <= high)
            covered &= toys.get(f"{kind}in_gap{suffix}", 0) == 0
            width = mean(high - low - toys.get(f"{kind}gaps{suffix}", 0))
            found.append(Coverage(level=level, coverage=share(covered), width=width))
    return tuple(found)


def warn(notes: Notes, study: Study, table: Columns, found: Mapping[str, ParameterStudy]) -> None:
    good, setting = table["converged"], study.parameters
    if not good.all():
        message = f"{(~good).sum()} of {len(good)} toys failed, and no figure includes them"
        notes.warn(FitWarning, message)
    for name, parameter in found.items() if good.any() else ():
        i = setting.index(name)
        true, value, error = (table[f"{name}.{key}"][good] for key in ("true", "value", "error"))
        if beyond := np.sum((true < setting.lower[i]) | (true > setting.upper[i])):
            notes.warn(
                FitWarning,
                f"the true {name} is outside its bounds in {beyond} toy(s), where no fit finds it",
            )
        if lost := np.sum(~np.isfinite(error)):
            notes.warn(FitWarning, f"{name} is undetermined in {lost} toy(s), which have no pull")
        low, high = study.content.outline().trained_ranges.get(name, (-np.inf, np.inf))
        if (outside := np.mean((value < low - 1e-6) | (value > high + 1e-6))) > _EXTRAPOLATED:
            notes.warn(
                ExtrapolationWarning,
                f"in {outside:.0%} of the toys, the fitted {name} is outside its trained range, "
                f"{low:g} to {high:g}; {FURTHER_OUT}",
            )
        noise, typical = parameter.pool_error or 0.0, np.median(error)
        if noise > _POOL_NOISE * typical:
            consequence = (
                "the model has learned that noise, so these toys hide it; use independent files"
                if any(trained_on for _, trained_on in study.simulation)
                else "all toys share that offset, and the errors of the bias and the coverage do "
                "not include it; simulate more events"
            )
            notes.warn(
                SimulationWarning,
                f"the simulation that the toys come from is small: its own noise moves {name} by "
                f"about {noise:.2g}, against an error of {typical:.2g} in one toy; {consequence}",
            )
