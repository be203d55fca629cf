"""`[plant]`: what the emulator and the simulator stand in for the rig."""

from collections.abc import Mapping
from typing import Annotated, ClassVar, Self

from pydantic import BeforeValidator, PrivateAttr, SerializeAsAny, ValidationError

from titod.config.kinds import Kinds
from titod.config.parts import PartsSection
from titod.config.problems import key_problems
from titod.config.section import KeyProblem, Section, default, optional, required

PerChannel = float | list[float]


class PlantSection(Section):
    fixed_keys: ClassVar[tuple[str, ...]] = ("kind", "domain")  # while the plant runs

    kind: str = required("The plant's equations.")
    gain: PerChannel = default(
        1.0, "Multiplies the effect of the actuators: one number, or one for each."
    )
    noise: PerChannel = default(
        0.0, "The standard deviation of white noise: one number, or one per sensor."
    )
    offset: PerChannel = default(0.0, "Added to the sensors: one number, or one each.")
    quantisation: PerChannel = default(
        0.0, "The step of the readings, 0 for none: one number, or one per sensor."
    )
    seed: int = default(0, "The same seed gives the same noise.", ge=0)
    parts: PartsSection | None = optional(
        "Friction, dead zones, curves and varying delays to add to it."
    )

    _rig_shape: tuple[int, int] = PrivateAttr((0, 0))

    def shape(self) -> tuple[int, int]:
        """(sensors, actuators). A plant whose equations titod cannot see has the rig's."""
        return self._rig_shape

    def attach(self, sensors: int, actuators: int) -> None:
        """To a rig with so many channels. Raises KeyProblem if it does not fit."""
        self._rig_shape = sensors, actuators
        if (shape := self.shape()) != self._rig_shape:
            raise KeyProblem(
                f"has {shape[0]} outputs and {shape[1]} inputs, but the rig has {sensors} sensors "
                f"and {actuators} actuators; make them agree"
            )
        for key in ("gain", "noise", "offset", "quantisation"):
            count, what = (actuators, "actuator") if key == "gain" else (sensors, "sensor")
            value = getattr(self, key)
            values = value if isinstance(value, list) else [value] * count
            if len(values) != count:
                raise KeyProblem(
                    f"needs one number for all, or a list of {count}: one for each {what}", key
                )
            if key in ("noise", "quantisation") and min(values) < 0:
                raise KeyProblem("cannot be negative", key)

    def changed(self, parameters: Mapping[str, object]) -> Self:
        """This section with other values, for a plant that is running. Raises KeyProblem."""
        for key in self.fixed_keys:
            if key in parameters and parameters[key] != getattr(self, key, parameters[key]):
                raise KeyProblem("cannot change while the plant runs", key)
        data = {**self.model_dump(), **parameters}
        try:
            section = self.model_validate(data)
        except ValidationError as error:
            raise key_problems(error, data)[0] from None
        section._rig_shape = self.shape()
        if section.shape() != self.shape():
            raise KeyProblem("the number of channels cannot change while the plant runs")
        section.attach(*self.shape())
        return section


_HERE = "titod.config.plants"
PLANT_KINDS = Kinds(
    {
        "fraction": f"{_HERE}.linear:FractionPlant",
        "transfer": f"{_HERE}.linear:TransferPlant",
        "state-space": f"{_HERE}.linear:StateSpacePlant",
        "coupled-drives": f"{_HERE}.drives:DrivesPlant",
        "quadruple-tank": f"{_HERE}.benches:QuadrupleTankPlant",
        "tclab": f"{_HERE}.benches:TclabPlant",
        "python": f"{_HERE}.external:PythonPlant",
        "fmu": f"{_HERE}.external:FmuPlant",
    }
)
AnyPlant = Annotated[SerializeAsAny[PlantSection], BeforeValidator(PLANT_KINDS.parse)]
