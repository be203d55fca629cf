"""Where a channel sits on a Modbus device."""

from typing import Literal, Self

from pydantic import Field, model_validator

from titod.config.section import KeyProblem, Section
from titod.drivers.modbus.registers import Register, RegisterType, Table

LAST_ADDRESS = 65535


class ActuatorRegister(Section):
    address: int = Field(
        alias="register",
        ge=0,
        le=LAST_ADDRESS,
        description="The address on the wire, from 0: a manual's 40001 or 30001 is 0.",
    )
    type: RegisterType = Field("int16", description="How the raw value is stored.")
    scale: float = Field(1.0, description="value = raw * scale + offset.")
    offset: float = Field(0.0, description="value = raw * scale + offset.")
    word_order: Literal["big", "little"] = Field(
        "big", description="Of a 32-bit type: big has the high word first, little the low word."
    )

    @model_validator(mode="after")
    def _check_register(self) -> Self:
        if self.scale == 0:
            raise KeyProblem("cannot be 0; give the value of one step of the register", "scale")
        if self.to_register().addresses[-1] > LAST_ADDRESS:
            problem = f"a {self.type} takes two registers, so it must start below {LAST_ADDRESS}"
            raise KeyProblem(problem, "register")
        return self

    def to_register(self) -> Register:
        low_word_first = self.word_order == "little"
        return Register(
            self.address, self.type, self.scale, self.offset, self._table(), low_word_first
        )

    def _table(self) -> Table:
        return "holding"


class SensorRegister(ActuatorRegister):
    table: Table = Field("input", description="Read with function 4 (input) or 3 (holding).")

    def _table(self) -> Table:
        return self.table


class IdentityRegister(Section):
    address: int = Field(
        alias="register", ge=0, le=LAST_ADDRESS, description="The address on the wire, from 0."
    )
    value: int = Field(ge=0, le=65535, description="What the right device holds there.")
    table: Table = Field("holding", description="Read with function 4 (input) or 3 (holding).")

    def to_register(self) -> Register:
        return Register(self.address, "uint16", table=self.table)
