"""The keys that vary a process's simulation, which all learned effects share, and their meaning."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import BeforeValidator, Field

from zgollum.analysis.sources import EffectKeys, Process, Sample
from zgollum.effects import LEARNED
from zgollum.effects.base import Scale, Variation
from zgollum.errors import AnalysisError
from zgollum.language.fields import (
    EVERY_PROCESS,
    Expression,
    Names,
    Section,
    Shift,
    Sources,
    Values,
    distinct_values,
)

# The variations that are one for all processes of a parameter.
FOR_ALL = ("shift", *(key for kind in LEARNED for key in kind.varying_keys), "trees", "suffixes")
# The outermost base point of a measured parameter lies here, as that of a nuisance does by default.
_REACH = 3.0
# Its highest default order. Independent files have noise, which a higher one would follow.
_ORDER, _ORDER_OF_FILES = 4, 2


def _per_process(value: Any) -> Any:
    return value if isinstance(value, Mapping) else {EVERY_PROCESS: value}


def _as_process(value: Any) -> Any:
    return value if isinstance(value, Mapping | Process) else {"files": value}


_OtherWeight = Annotated[
    dict[str, Expression],
    BeforeValidator(_per_process, json_schema_input_type=Expression | dict[str, Expression]),
]
_OtherProcess = Annotated[
    Process, BeforeValidator(_as_process, json_schema_input_type=Sources | Process)
]
_OtherFiles = Annotated[
    dict[str, _OtherProcess],
    BeforeValidator(_per_process, json_schema_input_type=Sources | dict[str, _OtherProcess]),
]


class VariationKeys(Section):
    shift: Shift | None = Field(
        default=None,
        description="New values of stored columns, as {column: expression}; or a function, "
        "as file.py:name.",
    )
    columns: Names = Field(default=[], description="Further columns that a function reads.")
    weights: Annotated[dict[float, _OtherWeight], BeforeValidator(distinct_values)] | None = Field(
        default=None, description="By value of the parameter: what replaces the process's weight."
    )
    files: Annotated[dict[float, _OtherFiles], BeforeValidator(distinct_values)] | None = Field(
        default=None, description="By value of the parameter: what replaces the process's files."
    )
    trees: Values | None = Field(default=None, description="Other trees of the same files.")
    suffixes: Values | None = Field(default=None, description="What varied columns end in.")
    histograms: Values | None = Field(default=None, description="For regions from histograms.")
    base_points: list[float] | None = Field(
        default=None, description="The values at which a shift is applied."
    )
    independent: bool | None = Field(
        default=None, description="Whether its files hold other events than the nominal ones."
    )
    effect: Literal["both", "shape", "rate"] = Field(
        default="both", description="Keep its change of shape, of rate, or both."
    )

    @property
    def varies(self) -> bool:
        return any((self.shift, self.histograms, self._by_value))

    @property
    def _by_value(self) -> Mapping[float, Any]:
        return self.weights or self.files or self.trees or self.suffixes or {}

    def base_values(self, nominal: float) -> list[float]:
        return sorted(value for value in self.base_points or self._by_value if value != nominal)

    def check_variation(self, nominal: float) -> None:
        alone = [key for key in FOR_ALL if getattr(self, key)]
        if (len(alone) + bool(self.weights or self.files) or bool(self.histograms)) != 1:
            raise ValueError(
                f"a shape parameter needs exactly one of {', '.join(FOR_ALL[:-1])} and "
                f"{FOR_ALL[-1]}; or else weights, files or both; or only histograms"
            )
        if self.suffixes and self.suffixes.keys() <= {nominal}:
            raise ValueError("suffixes needs a value other than the nominal one")
        if self.independent is not None and not (self.files or self.trees):
            raise ValueError("independent is only for a parameter with files or trees")
        if self.columns and (self.shift is None or isinstance(self.shift, dict)):
            raise ValueError("columns is only for a shift that is a Python function")
        if nominal in {*(self.weights or self.files or self.trees or self.histograms or ())}:
            raise ValueError(
                f"{nominal:g} is the nominal sample; give weights or files for other values"
            )


SHAPE_KEYS = [
    *VariationKeys.model_fields,
    *(key for kind in LEARNED if kind.Keys for key in kind.Keys.model_fields),
]
# Those that a poi or a free parameter may have too.
MEASURING_KEYS = {key for kind in LEARNED for key in kind.measuring_keys}
MEASURING_KEYS |= VariationKeys.model_fields.keys() - {"effect"}


class SameFiles(NamedTuple):
    """What stands in for a process whose variation is another tree or other columns."""

    tree: str | None = None
    # What the nominal columns end in, and what the varied ones do.
    suffixes: tuple[str, str] | None = None


def scale_of(keys: Any) -> Scale:
    if keys.constrained or not keys.changes_events:
        return Scale(keys.nominal)
    reach = max(abs(value - keys.nominal) for value in keys.base_values(keys.nominal))
    return Scale(keys.nominal, reach / _REACH)


def variation_of(name: str, keys: Any, own: Any, process: str, nominal: Process) -> Variation:
    """Return what a parameter's `keys` mean for a process, for which only its `own` ones hold."""
    scale, order = scale_of(keys), None
    key = next((k for k in ("weights", "files", "trees", "suffixes") if getattr(own, k)), "shift")
    weights = {value: _entry(entry, process) for value, entry in (own.weights or {}).items()}
    files: dict[float, Any] = {value: SameFiles(tree) for value, tree in (own.trees or {}).items()}
    for value, suffix in (own.suffixes or {}).items():
        if value != scale.nominal:
            files[value] = SameFiles(suffixes=(own.suffixes.get(scale.nominal, ""), suffix))
    for value, entry in (own.files or {}).items():
        where = f"parameters.{name}.files.{value:g}"
        files[value] = _stand_in(_entry(entry, process), nominal, process, where)
    if not keys.constrained:
        most = _ORDER_OF_FILES if keys.files or keys.trees or keys.suffixes else _ORDER
        order = min(len(keys.base_values(scale.nominal)), most)
    return Variation(
        key=key,
        shifts=bool(own.shift),
        weights={scale.distance(value): text for value, text in weights.items()},
        files={scale.distance(value): other for value, other in files.items()},
        base_points=own.base_points and tuple(map(scale.distance, own.base_points)),
        independent=bool(own.independent) if own.trees or own.suffixes else own.independent,
        keeps=own.effect,
        order=order,
    )


def _entry(by_process: Mapping[str, Any], process: str) -> Any:
    return by_process.get(process, by_process.get(EVERY_PROCESS))


def _stand_in(other: Process | None, nominal: Process, process: str, key: str) -> Process:
    """Return a process at one value of a parameter that comes from files."""
    if other is None:
        raise AnalysisError(f"{key}: nothing is given for {process}; add it, or set processes")
    if any(map(other.says, own := EffectKeys.model_fields)):
        raise AnalysisError(f"{key}: {' and '.join(own)} belong to the process itself")
    given, before = [other, *other.samples], [nominal, *nominal.samples]
    elsewhere = any(friend.files for own in before for friend in own.friends)
    if elsewhere and not any("friends" in own.model_fields_set for own in given):
        raise AnalysisError(f"{key}: the nominal events have friends; give those of these too")
    if other.tree and not other.files and not all(isinstance(f, str) for f in nominal.files):
        raise AnalysisError(f"{key}: for another tree of these events, use the key trees")
    if other.samples:
        return _inheriting(other, nominal, key)
    if nominal.samples:
        raise AnalysisError(
            f"{key}: {process} has samples, so give {{{process}: {{samples: ...}}}}"
        )
    if isinstance(nominal.sum_of_weights, float) and other.sum_of_weights is None:
        raise AnalysisError(f"{key}: give sum_of_weights for these files too")
    return nominal.model_copy(update={k: getattr(other, k) for k in other.model_fields_set})


def _inheriting(other: Process, nominal: Process, key: str) -> Process:
    """Return a list of samples with the keys that they leave to the nominal ones."""
    keys, models = ("weight", "select", "tree", "friends", "vary"), nominal.samples or [nominal]
    paired = len(models) == len(other.samples)

    def inherited(position: int, sample: Sample) -> Sample:
        alike = [models[position]] if paired else models
        said = sample.model_fields_set | (other.model_fields_set - both)
        found, where = {}, f"{key}.samples.{position}"
        # A weight of its own may well be normalised already.
        normalised = "cross_section" in said or "weight" not in said
        for name in {*keys, *("cross_section", "sum_of_weights") * normalised} - said:
            if not all(name in model.model_fields_set for model in alike):
                continue
            found[name] = getattr(alike[0], name)
            own = name == "cross_section" and not paired
            own |= name == "sum_of_weights" and isinstance(found[name], float)
            if own or any(getattr(model, name) != found[name] for model in alike):
                raise AnalysisError(f"{where}: the nominal events have {name}; give it here too")
        return sample.model_copy(update=found)

    # A key that the nominal process has above its samples is another than theirs.
    both = nominal.model_fields_set & {"weight", "select"} if nominal.samples else set()
    above = nominal.model_fields_set - other.model_fields_set if nominal.samples else ()
    outer = {name: getattr(nominal, name) for name in keys if name in above}
    samples = [inherited(*pair) for pair in enumerate(other.samples)]
    return other.model_copy(update={**outer, "samples": samples})
