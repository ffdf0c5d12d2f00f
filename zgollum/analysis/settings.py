"""The `training` block of the analysis file."""

from typing import Annotated, Literal

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt

from zgollum.analysis.fields import Section

_Layers = Annotated[list[Annotated[int, Field(ge=1, le=4096)]], Field(max_length=16)]


class NetworkSettings(Section):
    layers: _Layers = [64, 64, 64]
    steps: PositiveInt | None = Field(default=None, description="Default: by the sample's size.")
    batch_size: PositiveInt = 512
    learning_rate: PositiveFloat = 3e-3
    patience: PositiveInt = Field(default=8, description="Checks without gain before it stops.")
    max_events: PositiveInt = Field(default=600_000, description="Above it, a random subsample.")


class Training(Section):
    seed: NonNegativeInt = 0
    calibration: Literal["matching", "isotonic", "none"] = "matching"
    folds: Annotated[int, Field(ge=2, le=10)] = 2
    ensemble: Annotated[int, Field(ge=1, le=20)] = 1
    classifier: NetworkSettings = NetworkSettings()
    shapes: NetworkSettings = NetworkSettings()
    reference_events: PositiveInt = Field(default=500_000, description="Kept for each region.")
    prune: NonNegativeFloat = Field(
        default=0, description="Leave out shape effects below this many sigma of the data."
    )
