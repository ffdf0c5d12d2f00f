"""The keys of the analysis file."""

import itertools
from typing import Annotated, Any, Literal, Self

from pydantic import (
    Field,
    PositiveFloat,
    PositiveInt,
    Tag,
    WithJsonSchema,
    create_model,
    model_validator,
)

from zgollum._util.names import suggest
from zgollum.analysis.settings import Training
from zgollum.analysis.sources import Data, Process
from zgollum.analysis.variations import MEASURING_KEYS, SHAPE_KEYS, VariationKeys
from zgollum.effects import EFFECTS
from zgollum.effects.exponential import Group
from zgollum.language.appearance import Appearance, Experiment, LabelOrAppearance
from zgollum.language.fields import (
    BLOCK,
    BY_FORM,
    PLAIN,
    Bounds,
    Expression,
    Features,
    Name,
    Names,
    RegionName,
    Section,
)

# The category that stands for the finite simulation.
SIMULATION = "simulation"


class Bins(Section):
    count: Annotated[int, Field(ge=1, le=10_000)] = Field(
        description="How many bins of equal width."
    )
    low: float = Field(description="The lower edge of the first bin.")
    high: float = Field(description="The upper edge of the last bin.")


_Edges = Annotated[Annotated[list[float], Tag(PLAIN)] | Annotated[Bins, Tag(BLOCK)], BY_FORM]


def edges_of(bins: list[float] | Bins | None) -> list[float]:
    if isinstance(bins, Bins):
        count, low, high = bins.count, bins.low, bins.high
        return [low + (high - low) * i / count for i in range(count)] + [high]
    return bins or []


def _check_edges(edges: list[float]) -> None:
    if len(edges) < 2 or not all(a < b for a, b in itertools.pairwise(edges)):
        raise ValueError("bins needs at least two edges, in rising order")


class Histograms(Section):
    """A binned region's templates and data, by their names in a file."""

    file: Annotated[Any, WithJsonSchema({"type": "string"})] = Field(
        description="The ROOT file that holds them."
    )
    processes: Annotated[dict[str, str], Field(min_length=1)] = Field(
        description="The name of each process's histogram."
    )
    data: str | None = Field(default=None, description="The name of the observed histogram.")


class Region(Appearance):
    kind: Literal["unbinned", "counting", "binned"] = Field(
        description="Fit each event, count the events, or fit a histogram."
    )
    select: Expression | None = Field(default=None, description="The region's cut.")
    features: Features | None = Field(
        default=None, description="Unbinned: in place of the top-level list."
    )
    observable: Expression | None = Field(
        default=None, description="Binned: the expression to bin in."
    )
    bins: _Edges | None = Field(default=None, description="Binned: edges, or count, low and high.")
    overflow: bool = Field(default=False, description="Count outliers in the outer bins.")
    blind: bool = Field(default=False, description="Leave its observed events out.")
    histograms: Histograms | None = Field(
        default=None, description="Binned: ready-made templates and data."
    )

    @property
    def edges(self) -> list[float]:
        return edges_of(self.bins)

    @property
    def observed_histogram(self) -> str | None:
        """The name of its ready-made data, if those may be read."""
        return self.histograms.data if self.histograms and not self.blind else None

    @model_validator(mode="after")
    def _keys_suit_kind(self) -> Self:
        binned = self.kind == "binned"
        if self.histograms:
            if not binned or self.select is not None:
                raise ValueError("a region from histograms has kind: binned, and no select")
        elif binned != (self.observable is not None) or binned != (self.bins is not None):
            raise ValueError("a binned region, and no other, needs observable and bins")
        if self.bins is not None:
            _check_edges(self.edges)
        if self.features is not None and self.kind != "unbinned":
            raise ValueError("only an unbinned region has features")
        return self


class Classifier(Section):
    """A classifier whose outputs, `name.process`, regions can cut on or bin in."""

    select: Expression | None = Field(
        default=None, description="The events that it is trained on and applied to."
    )
    features: Features | None = Field(default=None, description="In place of the top-level list.")


_CONSTRAINED = ("lognormal", "shape")
# What one analysis says under these keys holds for all that share the parameter.
SHARED_KEYS = ("blind", "category")


class _Parameter(Appearance):
    kind: Literal["poi", "free", "lognormal", "shape"] = Field(
        description="Measured (poi), unconstrained (free), a constrained rate (lognormal), "
        "or a constrained change of shape and yield (shape)."
    )
    processes: Names | None = Field(
        default=None, description="What it acts on; for a nuisance, by default all."
    )
    regions: Names | None = Field(default=None, description="Where it acts; by default everywhere.")
    decorrelate: Names = Field(default=[], description="One for each region, process or both.")
    each: list[str | int] = Field(default=[], description="One for each entry, which fills {}.")
    category: str | None = Field(default=None, description="Impacts are added up by it.")
    blind: str | None = Field(default=None, description="A phrase, whose offset hides the value.")
    bounds: Bounds | None = Field(
        default=None, description="[low, high], with null for an open end."
    )
    nominal: float = Field(
        default_factory=lambda given: 0.0 if given.get("kind") in _CONSTRAINED else 1.0,
        description="Where fits start, and what the nominal events stand for.",
    )
    observable: Expression | None = Field(default=None, description="A truth-level quantity.")
    bins: _Edges | None = Field(
        default=None, description="Bins of the observable, with a POI each."
    )

    @property
    def constrained(self) -> bool:
        return self.kind in _CONSTRAINED

    @property
    def limits(self) -> tuple[float, float]:
        default = {"lognormal": (-10.0, 10.0), "shape": (-5.0, 5.0)}.get(self.kind, (0.0, None))
        low, high = self.bounds or default
        return (float("-inf") if low is None else low, float("inf") if high is None else high)


_EffectKeys: Any = create_model(
    "_EffectKeys", __base__=tuple(kind.Keys for kind in EFFECTS[::-1] if kind.Keys)
)


class Parameter(_EffectKeys, VariationKeys, _Parameter):
    @property
    def changes_events(self) -> bool:
        """Whether its keys make it act on each event in its own way, and not just on a rate."""
        return self.kind == "shape" or self.varies

    def changed(self, **keys: Any) -> "Parameter":
        """Return it with other values for some keys. None removes one."""
        given = {key: getattr(self, key) for key in self.model_fields_set} | keys
        return Parameter.model_construct(**{k: v for k, v in given.items() if v is not None})

    @model_validator(mode="after")
    def _keys_suit_kind(self) -> Self:
        if self.processes == []:
            raise ValueError("processes must list the processes that it acts on")
        if self.regions == []:
            raise ValueError("regions must list the regions that it acts in")
        if not set(self.decorrelate) <= {"region", "process"}:
            raise ValueError("decorrelate takes region, process, or a list of both")
        if self.blind is not None and (self.kind != "poi" or not self.blind.strip()):
            raise ValueError("blind is only for kind: poi, and takes a phrase")
        if self.category is not None and (self.kind == "poi" or not self.category.strip()):
            raise ValueError("category is only for a nuisance, and takes a name")
        if self.category == SIMULATION:
            raise ValueError(
                f"the category {SIMULATION} is that of the finite simulation; rename it"
            )
        measured = not self.constrained and self.changes_events
        for key in SHAPE_KEYS if self.kind != "shape" else ():
            if getattr(self, key) and self.says(key) and not (measured and key in MEASURING_KEYS):
                raise ValueError(f"{key} is only for kind: shape")
        if self.constrained and "nominal" in self.model_fields_set:
            raise ValueError("nominal is only for kind: poi or free; a nuisance's is 0")
        if measured and "nominal" not in self.model_fields_set:
            raise ValueError("give nominal, the value that the nominal events were simulated with")
        if self.changes_events:
            self.check_variation(self.nominal)
        for effect in EFFECTS:
            effect.check(self)
        if self.observable is not None or self.bins is not None:
            if self.constrained or self.changes_events or None in (self.observable, self.bins):
                raise ValueError("observable and bins go together, on a poi that scales processes")
            _check_edges(edges_of(self.bins))
        return self


class Spec(Section):
    """A zgollum analysis."""

    features: Features = Field(
        default=[], description="Expressions that the networks see, each one number an event."
    )
    define: dict[Name, Expression] = Field(
        default={}, description="Named expressions, for use in any other."
    )
    select: Expression | None = Field(default=None, description="Applies to all events.")
    luminosity: PositiveFloat | None = Field(
        default=None, description="In the inverse unit of the cross sections."
    )
    processes: Annotated[dict[Name, Process], Field(min_length=1)] = Field(
        description="The simulated samples, by name."
    )
    data: Data = Field(default=Data(), description="The observed events.")
    fileset: Annotated[Any, WithJsonSchema({"type": ["string", "object"]})] = Field(
        default=None,
        description="A coffea file set, or its JSON file, whose entries datasets names.",
    )
    defaults: dict[str, bool | int | float] = Field(
        default={}, description="The values of columns in files that lack them."
    )
    classifiers: dict[Name, Classifier] = Field(
        default={}, description="Networks whose outputs regions can cut on or bin in."
    )
    regions: Annotated[dict[RegionName, Region], Field(min_length=1)] = Field(
        description="Disjoint selections of events, by name."
    )
    parameters: Annotated[dict[Name, Parameter], Field(min_length=1)] = Field(
        description="What is measured, and the nuisances, by name."
    )
    groups: dict[Name, Group] = Field(
        default={}, description="Shape nuisances whose effects are learned together."
    )
    labels: dict[str, LabelOrAppearance] = Field(
        default={}, description="How features and observables are shown."
    )
    experiment: Experiment = Field(
        default=Experiment(), description="The style and the header of figures."
    )
    drop_invalid: bool = Field(default=False, description="Drop events with NaN or infinity.")
    chunk_size: PositiveInt = Field(default=100_000, description="Events read at a time.")
    training: Training = Field(default=Training(), description="How the networks are trained.")
    attachments: dict[str, dict[str, str]] = Field(
        default={}, description="What a model keeps of corrections and histograms."
    )

    @model_validator(mode="after")
    def _labels_are_of_something(self) -> Self:
        owners: list[Any] = [self, *self.regions.values(), *self.classifiers.values()]
        known = [feature for owner in owners for feature in owner.features or ()]
        owners = [*self.regions.values(), *self.parameters.values()]
        known += [owner.observable for owner in owners if owner.observable]
        for name in (name for name in self.labels if name not in known):
            raise ValueError(
                f"labels: {name!r} is no feature or observable; a process, region or parameter "
                f"has the key label in its own block. {suggest(name, dict.fromkeys(known))}"
            )
        return self
