"""Two well-known teaching rigs: `kind = "quadruple-tank"` and `kind = "tclab"`."""

from typing import Annotated, Literal

from pydantic import Field

from titod.config.plant import PlantSection
from titod.config.section import default, optional, required

_Share = Annotated[float, Field(ge=0, le=1)]
_Pump = Annotated[float, Field(gt=0, le=100)]


class QuadrupleTankPlant(PlantSection):
    """Johansson's four tanks. Two pump voltages in; the two lower levels out, at 0.5 V/cm."""

    kind: Literal["quadruple-tank"] = required("Four nonlinear water tanks, two pumps.")
    point: Literal["minimum-phase", "non-minimum-phase"] = default(
        "minimum-phase", "Sets the valves, the pumps and the levels at the start."
    )
    valves: list[_Share] | None = optional(
        "The share of each pump's flow that goes to its lower tank. Default: the point's.",
        min_length=2,
        max_length=2,
    )
    pumps: list[_Pump] | None = optional(
        "Each pump's flow for one volt, in cm³/s. Default: the point's.", min_length=2, max_length=2
    )

    def shape(self) -> tuple[int, int]:
        return 2, 2


class TclabPlant(PlantSection):
    """The Temperature Control Lab. Two heaters in, in %; two temperatures out, in °C."""

    kind: Literal["tclab"] = required("Two heaters that warm each other.")
    ambient: float = default(21.0, "The room's temperature, in °C.")
    power: list[Annotated[float, Field(ge=0, le=255)]] = default(
        [200.0, 100.0], "Each heater's PWM limit.", min_length=2, max_length=2
    )
    cooling: float = default(
        1.0, "Multiplies the loss to the room, as a draught does.", gt=0, le=100
    )

    def shape(self) -> tuple[int, int]:
        return 2, 2
