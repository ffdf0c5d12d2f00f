"""The `training` block of the analysis file."""

from typing import Annotated, Literal

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt

from zgollum.language.fields import Section

_Layers = Annotated[list[Annotated[int, Field(ge=1, le=4096)]], Field(max_length=16)]


class NetworkSettings(Section):
    layers: _Layers | None = Field(
        default=None, description="The units in each hidden layer. Default: by what is learned."
    )
    steps: PositiveInt | None = Field(default=None, description="Default: by the sample's size.")
    batch_size: PositiveInt = Field(default=512, description="Events in each step.")
    learning_rate: PositiveFloat | None = Field(
        default=None, description="The optimiser's largest step. Default: by what is learned."
    )
    patience: PositiveInt = Field(default=8, description="Checks without gain before it stops.")
    max_events: PositiveInt = Field(default=600_000, description="Above it, a random subsample.")


class Training(Section):
    seed: NonNegativeInt = Field(
        default=0, description="It fixes the folds, subsamples and networks."
    )
    calibration: Literal["matching", "isotonic", "none"] = Field(
        default="matching",
        description="How the networks' outputs are made to agree with the simulation.",
    )
    folds: Annotated[int, Field(ge=2, le=10)] = Field(
        default=2, description="Each event is judged by networks that did not see its fold."
    )
    ensemble: Annotated[int, Field(ge=1, le=20)] = Field(
        default=1, description="Networks averaged in each fold."
    )
    classifier: NetworkSettings = Field(
        default=NetworkSettings(), description="The networks that tell processes apart."
    )
    shapes: NetworkSettings = Field(
        default=NetworkSettings(), description="The networks that learn the nuisances' effects."
    )
    reference_events: PositiveInt = Field(default=500_000, description="Kept for each region.")
    prune: NonNegativeFloat = Field(
        default=0, description="Leave out shape effects below this many sigma of the data."
    )
