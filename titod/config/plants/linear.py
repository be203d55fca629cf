"""`kind = "fraction"` and `kind = "transfer"`: a linear model that starts at rest.

`PlantSection` is the first base so that its check of the channels runs after the model's own.
"""

from typing import Literal

from pydantic import Field

from titod.config.model import FractionModel, TransferModel
from titod.config.plant import PlantSection


class FractionPlant(PlantSection, FractionModel):
    kind: Literal["fraction"] = Field(description="A left polynomial matrix fraction, A y = B u.")

    def shape(self) -> tuple[int, int]:
        return FractionModel.shape(self)


class TransferPlant(PlantSection, TransferModel):
    kind: Literal["transfer"] = Field(description="A matrix of continuous transfer functions.")

    def shape(self) -> tuple[int, int]:
        return TransferModel.shape(self)
