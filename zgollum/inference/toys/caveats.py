"""What a reader of a toy study must be told beside its figures."""

from collections.abc import Mapping

import numpy as np

from zgollum.errors import ExtrapolationWarning, FitWarning, SimulationWarning
from zgollum.inference.shared import FURTHER_OUT, Notes
from zgollum.inference.toys.study import Study
from zgollum.inference.toys.summary import Columns
from zgollum.results.toys import ParameterStudy

# A common offset of this many standard deviations lowers a 68 % coverage by one point.
_POOL_NOISE = 0.2
_EXTRAPOLATED = 0.05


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
