"""Where a channel sits on a Modbus device."""

from typing import Literal

from pydantic import Field

from titod.config.section import Section


class ActuatorRegister(Section):
    address: int = Field(alias="register", ge=0, le=65535, description="Counted from 0.")
    type: Literal["int16", "uint16", "int32", "uint32", "float32"] = Field(
        "int16", description="How the raw value is stored."
    )
    scale: float = Field(1.0, description="value = raw * scale + offset.")
    offset: float = Field(0.0, description="value = raw * scale + offset.")


class SensorRegister(ActuatorRegister):
    table: Literal["input", "holding"] = Field("input", description="Which registers to read.")
