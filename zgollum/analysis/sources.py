"""The keys that say where events are: those of the data, and of each process."""

from typing import Annotated, Any, Self

from pydantic import (
    BeforeValidator,
    Field,
    PositiveFloat,
    WithJsonSchema,
    create_model,
    model_validator,
)

from zgollum.effects import EFFECTS
from zgollum.language.appearance import Appearance
from zgollum.language.fields import Expression, Name, Names, Section, Sources, Total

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


class _Process(Appearance, Sample):
    samples: list[Sample] = Field(default=[], description="Samples that add up, in place of files.")
    simulation_uncertainty: bool = Field(
        default=True, description="False takes it as exactly known."
    )

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if self.samples and (self.files or self.cross_section or self.sum_of_weights):
            raise ValueError("with samples, files and cross sections belong to each sample")
        return self


EffectKeys: Any = create_model(
    "EffectKeys", __base__=tuple(kind.ProcessKeys for kind in EFFECTS[::-1] if kind.ProcessKeys)
)


class Process(EffectKeys, _Process):
    """One sample, or a list of them to which the other keys apply as well."""
