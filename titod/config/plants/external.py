"""Plants whose equations are in a file of the user's: `kind = "python"` and `kind = "fmu"`."""

from typing import Any, ClassVar, Literal

from pydantic import PositiveFloat

from titod.config.plant import PlantSection
from titod.config.section import OneLine, PythonSourceText, default, optional, required


class PythonPlant(PlantSection):
    """An object with `outputs()` and `advance(u, seconds)`. Simulating it runs its file."""

    fixed_keys: ClassVar = ("kind", "source")

    kind: Literal["python"] = required("Your own equations, in a Python file.")
    source: PythonSourceText = required(
        'As in "tank.py:make": a file, and a function or class in it that returns '
        "the plant. A relative path starts at the rig file."
    )
    parameters: dict[str, Any] = default(
        dict, "Set as attributes of the plant, which must have them."
    )


class FmuPlant(PlantSection):
    """A co-simulation FMU, of FMI 2 or 3. Simulating it runs the code inside."""

    fixed_keys: ClassVar = ("kind", "source", "inputs", "outputs", "step")

    kind: Literal["fmu"] = required("A model exported from Simulink or Modelica.")
    source: OneLine = required("The .fmu file. A relative path starts at the rig file.")
    inputs: list[str] | None = optional(
        "The FMU's variable for each actuator. Default: its inputs, in their order."
    )
    outputs: list[str] | None = optional(
        "The FMU's variable for each sensor. Default: its outputs, in their order."
    )
    parameters: dict[str, bool | int | float] = default(
        dict, "Values for its variables. Only tunable ones and inputs can change in a run."
    )
    step: PositiveFloat | None = optional(
        "Seconds in each step of the FMU, for one that has a fixed-step solver."
    )
