"""Two well-known teaching rigs: `kind = "quadruple-tank"` and `kind = "tclab"`."""

from typing import Annotated, Literal

from pydantic import Field

from titod.config.plant import PlantSection

_Share = Annotated[float, Field(ge=0, le=1)]
_Pump = Annotated[float, Field(gt=0, le=100)]


class QuadrupleTankPlant(PlantSection):
    """Johansson's four tanks. Two pump voltages in; the two lower levels out, at 0.5 V/cm."""

    kind: Literal["quadruple-tank"] = Field(description="Four nonlinear water tanks, two pumps.")
    point: Literal["minimum-phase", "non-minimum-phase"] = Field(
        "minimum-phase", description="Sets the valves, the pumps and the levels at the start."
    )
    valves: list[_Share] | None = Field(
        None,
        min_length=2,
        max_length=2,
        description="The share of each pump's flow that goes to its lower tank. Default: the "
        "point's.",
    )
    pumps: list[_Pump] | None = Field(
        None,
        min_length=2,
        max_length=2,
        description="Each pump's flow for one volt, in cm³/s. Default: the point's.",
    )

    def shape(self) -> tuple[int, int]:
        return 2, 2


class TclabPlant(PlantSection):
    """The Temperature Control Lab. Two heaters in, in %; two temperatures out, in °C."""

    kind: Literal["tclab"] = Field(description="Two heaters that warm each other.")
    ambient: float = Field(21.0, description="The room's temperature, in °C.")
    power: list[Annotated[float, Field(ge=0, le=255)]] = Field(
        [200.0, 100.0], min_length=2, max_length=2, description="Each heater's PWM limit."
    )
    cooling: float = Field(
        1.0, gt=0, le=100, description="Multiplies the loss to the room, as a draught does."
    )

    def shape(self) -> tuple[int, int]:
        return 2, 2
