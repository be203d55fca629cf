"""Plants whose equations are in a file of the user's: `kind = "python"` and `kind = "fmu"`."""

from typing import Any, ClassVar, Literal

from pydantic import Field, PositiveFloat

from titod.config.plant import PlantSection
from titod.config.section import OneLine, PythonSourceText


class PythonPlant(PlantSection):
    """An object with `outputs()` and `advance(u, seconds)`. Simulating it runs its file."""

    fixed_keys: ClassVar = ("kind", "source")

    kind: Literal["python"] = Field(description="Your own equations, in a Python file.")
    source: PythonSourceText = Field(
        description='As in "tank.py:make": a file, and a function or class in it that returns '
        "the plant. A relative path starts at the rig file."
    )
    parameters: dict[str, Any] = Field(
        default_factory=dict, description="Set as attributes of the plant, which must have them."
    )


class FmuPlant(PlantSection):
    """A co-simulation FMU, of FMI 2 or 3. Simulating it runs the code inside."""

    fixed_keys: ClassVar = ("kind", "source", "inputs", "outputs", "step")

    kind: Literal["fmu"] = Field(description="A model exported from Simulink or Modelica.")
    source: OneLine = Field(description="The .fmu file. A relative path starts at the rig file.")
    inputs: list[str] | None = Field(
        None,
        description="The FMU's variable for each actuator. Default: its inputs, in their order.",
    )
    outputs: list[str] | None = Field(
        None,
        description="The FMU's variable for each sensor. Default: its outputs, in their order.",
    )
    parameters: dict[str, bool | int | float] = Field(
        default_factory=dict,
        description="Values for its variables. Only tunable ones and inputs can change in a run.",
    )
    step: PositiveFloat | None = Field(
        None,
        description="Seconds in each step of the FMU, for one that has a fixed-step solver.",
    )
