"""The keys of the analysis file."""

import itertools
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Discriminator,
    Field,
    PositiveFloat,
    PositiveInt,
    Tag,
    WithJsonSchema,
    model_validator,
)

from zgollum._util.names import suggest
from zgollum.analysis.settings import Training
from zgollum.language.appearance import Appearance, Experiment, LabelOrAppearance
from zgollum.language.fields import (
    BLOCK,
    BY_FORM,
    BY_NAME,
    PLAIN,
    Bounds,
    Expression,
    Features,
    Formula,
    Name,
    Names,
    RegionName,
    Section,
    Shift,
    Sources,
    Total,
    Values,
    distinct_values,
)

Order = Annotated[int, Field(ge=1, le=6)]
EVERY_PROCESS = "*"
# The category that stands for the finite simulation.
SIMULATION = "simulation"
_NUMBER_OR_METADATA = {"type": ["number", "string"], "exclusiveMinimum": 0, "pattern": "^metadata"}


class Friend(Section):
    """A tree with further columns of the same events, in the same order."""

    tree: str | None = Field(default=None, description="Its tree, if a file has several.")
    files: Sources = Field(default=[], description="One for each file; by default the same.")
    name: Name | None = Field(default=None, description="Its columns become name.column.")


_Friend = Annotated[
    Friend,
    BeforeValidator(
        lambda value: {"tree": value} if isinstance(value, str) else value,
        json_schema_input_type=str | Friend,
    ),
]


class Source(Section):
    """Where events are, and which of them count."""

    files: Sources = Field(default=[], description="Paths or globs; from Python, tables too.")
    datasets: Names = Field(default=[], description="Entries of the fileset, in place of files.")
    tree: str | None = Field(default=None, description="The tree, if a file has several.")
    friends: list[_Friend] = Field(default=[], description="Trees with further columns.")
    select: Expression | None = Field(default=None, description="A cut on these events alone.")


class Data(Source):
    """The observed events: one source, or a list to which the other keys apply as well."""

    samples: list[Source] = Field(default=[], description="Data sets with a cut of their own each.")

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if self.samples and self.files:
            raise ValueError("with samples, files belong to each sample")
        return self


class Sample(Source):
    """Simulated events with one selection and one weight."""

    weight: Expression | None = Field(
        default=None, description="Each event's weight; by default 1."
    )
    cross_section: Annotated[PositiveFloat | None, WithJsonSchema(_NUMBER_OR_METADATA)] = Field(
        default=None,
        description="Scales the weights by cross_section * luminosity / sum_of_weights.",
    )
    sum_of_weights: Total | None = Field(
        default=None, description="A number, or an expression to sum over a tree."
    )
    vary: bool = Field(default=True, description="False exempts it from shape nuisances.")


class BasePoint(Section):
    at: Annotated[dict[Name, float], Field(min_length=1)] = Field(
        description="The values of the coefficients that are not nominal."
    )
    weight: Expression = Field(description="It replaces the process's weight there.")


class Polynomial(Section):
    """A cross section that is a polynomial in some parameters, in each event."""

    order: Order = Field(default=2, description="The highest power of the coefficients.")
    points: list[BasePoint] = Field(
        default=[], description="Weights at values of the coefficients."
    )
    terms: dict[str, Expression] = Field(
        default={}, description="For a product such as a*b, what it adds to the weight."
    )

    @property
    def coefficients(self) -> list[str]:
        names = [name for point in self.points for name in point.at]
        names += [name.strip() for term in self.terms for name in term.split("*")]
        return list(dict.fromkeys(names))

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if bool(self.points) == bool(self.terms):
            raise ValueError("give either points, with a weight at each, or terms")
        return self


class Process(Appearance, Sample):
    """One sample, or a list of them to which the other keys apply as well."""

    samples: list[Sample] = Field(default=[], description="Samples that add up, in place of files.")
    simulation_uncertainty: bool = Field(
        default=True, description="False takes it as exactly known."
    )
    rate: Formula | None = Field(default=None, description="A formula in parameters.")
    polynomial: Polynomial | None = Field(
        default=None, description="Its weight as a polynomial in parameters, as in an EFT."
    )

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if self.samples and (self.files or self.cross_section or self.sum_of_weights):
            raise ValueError("with samples, files and cross sections belong to each sample")
        return self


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


class AsymmetricSize(Section):
    """The relative change of the yield at -1 and at +1."""

    down: Annotated[float, Field(gt=-1)] = Field(description="At -1; -0.03 is 3 % less.")
    up: Annotated[float, Field(gt=-1)] = Field(description="At +1; 0.05 is 5 % more.")


def _form_of_size(value: Any) -> str:
    if not isinstance(value, Mapping):
        return BLOCK if isinstance(value, AsymmetricSize) else PLAIN
    return BY_NAME if value and value.keys().isdisjoint(AsymmetricSize.model_fields) else BLOCK


_Share = Annotated[float, Field(gt=-1), Tag(PLAIN)]
_TwoShares = Annotated[AsymmetricSize, Tag(BLOCK)]
_Sizes = Annotated[
    dict[str, Annotated[_Share | _TwoShares, BY_FORM]],
    Field(json_schema_extra={"propertyNames": {"not": {"enum": ["down", "up"]}}}),
    Tag(BY_NAME),
]
_Size = Annotated[_Share | _TwoShares | _Sizes, Discriminator(_form_of_size)]
_Members = Annotated[
    Annotated[Expression, Tag(PLAIN)] | Annotated[list[Expression], Tag(BLOCK)],
    Discriminator(lambda value: BLOCK if isinstance(value, list | tuple) else PLAIN),
]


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
WEIGHT_SETS = ("envelope", "eigenvectors", "replicas")
# The variations that are one for all processes of a parameter.
FOR_ALL = ("shift", *WEIGHT_SETS, "trees", "suffixes")
_POLYNOMIAL_KEYS = ("even", "order", "base_points")
CONVENTIONS = ("symmetrise", "interpolation", "effect")
SHAPE_KEYS = (
    *("shift", "columns", "weights", "files", "trees", "suffixes", "histograms", "independent"),
    *(*WEIGHT_SETS, *_POLYNOMIAL_KEYS, *CONVENTIONS),
)
_CONSTRAINED = ("lognormal", "shape")


class Parameter(Appearance):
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
    size: _Size | None = Field(
        default=None,
        description="The relative change of yield at +1: a number, down and up, or one for "
        "each process.",
    )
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
    even: bool = Field(default=False, description="The effect is the same at -x as at x.")
    order: Order | None = Field(
        default=None, description="The order of the polynomial in the exponent."
    )
    base_points: list[float] | None = Field(
        default=None, description="The values at which a shift is applied."
    )
    independent: bool | None = Field(
        default=None, description="Whether its files hold other events than the nominal ones."
    )
    envelope: _Members | None = Field(default=None, description="A vector of weights, or a list.")
    eigenvectors: Expression | None = Field(default=None, description="A vector of weights.")
    replicas: Expression | None = Field(default=None, description="A vector of weights.")
    symmetrise: Literal["linear", "log"] | None = Field(
        default=None, description="Mirror the change of yield, or of its logarithm."
    )
    interpolation: Literal["exponential", "histfactory"] = Field(
        default="exponential",
        description="Between base points; histfactory reproduces the binned tools.",
    )
    effect: Literal["both", "shape", "rate"] = Field(
        default="both", description="Keep its change of shape, of rate, or both."
    )

    def says(self, key: str) -> bool:
        """Tell whether a key is given, and has another value than its default."""
        return bool(getattr(self, key) != Parameter.model_fields[key].default)

    @property
    def additive(self) -> bool:
        """Whether its change of shape adds to those of others, as HistFactory's do."""
        return self.interpolation == "histfactory"

    @property
    def constrained(self) -> bool:
        return self.kind in _CONSTRAINED

    @property
    def changes_events(self) -> bool:
        """Whether it acts on each event in its own way, and not just on a rate."""
        given = self.shift, self.weights, self.files, self.trees, self.suffixes, self.histograms
        return self.kind in ("shape", "coefficient") or any(given)

    @property
    def limits(self) -> tuple[float, float]:
        default = {"lognormal": (-10.0, 10.0), "shape": (-5.0, 5.0)}.get(self.kind, (0.0, None))
        low, high = self.bounds or default
        return (float("-inf") if low is None else low, float("inf") if high is None else high)

    @model_validator(mode="after")
    def _keys_suit_kind(self) -> Self:
        if self.kind != "shape" and (self.kind == "lognormal") != (self.size is not None):
            raise ValueError("a lognormal parameter needs size, and a poi or free one has none")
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
        self._check_shape_keys()
        if self.columns and (self.shift is None or isinstance(self.shift, dict)):
            raise ValueError("columns is only for a shift that is a Python function")
        if self.nominal in {*(self.weights or self.files or self.trees or self.histograms or ())}:
            raise ValueError(
                f"{self.nominal:g} is the nominal sample; give weights or files for other values"
            )
        if self.observable is not None or self.bins is not None:
            if self.constrained or self.changes_events or None in (self.observable, self.bins):
                raise ValueError("observable and bins go together, on a poi that scales processes")
            _check_edges(edges_of(self.bins))
        return self

    def _check_shape_keys(self) -> None:
        measured = not self.constrained and self.changes_events
        allowed = {*SHAPE_KEYS} - {*WEIGHT_SETS, *CONVENTIONS, "even"} if measured else set()
        for key in SHAPE_KEYS if self.kind != "shape" else ():
            if getattr(self, key) and self.says(key) and key not in allowed:
                raise ValueError(f"{key} is only for kind: shape")
        if self.constrained and "nominal" in self.model_fields_set:
            raise ValueError("nominal is only for kind: poi or free; a nuisance's is 0")
        if measured and "nominal" not in self.model_fields_set:
            raise ValueError("give nominal, the value that the nominal events were simulated with")
        if self.kind == "shape" or measured:
            self._check_variation()

    def _check_variation(self) -> None:
        alone = [key for key in FOR_ALL if getattr(self, key)]
        if (len(alone) + bool(self.weights or self.files) or bool(self.histograms)) != 1:
            raise ValueError(
                "a shape parameter needs exactly one of shift, envelope, eigenvectors, replicas, "
                "trees and suffixes; or else weights, files or both; or only histograms"
            )
        if self.histograms and set(alone) & set(WEIGHT_SETS):
            raise ValueError(f"{alone[0]} cannot have histograms; give those a nuisance")
        if self.suffixes and self.suffixes.keys() <= {self.nominal}:
            raise ValueError("suffixes needs a value other than the nominal one")
        if self.independent is not None and not (self.files or self.trees):
            raise ValueError("independent is only for a parameter with files or trees")
        if isinstance(self.envelope, list) and len(self.envelope) < 2:
            raise ValueError("an envelope needs at least two weights")
        if self.envelope and self.effect == "shape":
            raise ValueError(
                "an envelope raises or lowers every bin, so it cannot keep the yield; give each "
                "of its weights a nuisance of its own"
            )
        if self.effect == "shape" and self.size is not None:
            raise ValueError("a size is a change of yield, which effect: shape leaves out")
        if (self.eigenvectors or self.replicas) and self.size is not None:
            raise ValueError(f"{alone[0]} become several nuisances, which cannot share a size")
        fixed = [key for key in (*WEIGHT_SETS, "symmetrise", "interpolation") if self.says(key)]
        for key in _POLYNOMIAL_KEYS if fixed else ():
            if getattr(self, key) and (key != "base_points" or not self.shift):
                raise ValueError(f"{key} is for a polynomial, which {fixed[0]} replaces")


class Group(Section):
    """Shape nuisances whose joint effect is one polynomial."""

    parameters: Names = Field(description="Its shape nuisances.")
    order: Order = Field(default=2, description="The order of the joint polynomial.")
    mixed: bool = Field(default=True, description="Include terms such as tes * jes.")
    base_points: list[dict[str, float]] | None = Field(
        default=None, description="Where the simulation is varied, as [{tes: 1, jes: -1}]."
    )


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
