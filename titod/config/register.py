"""Where a channel sits on a Modbus device, and the fixed values that a device is given."""

from dataclasses import replace
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from titod.config.points import ScaledPoint
from titod.config.section import KeyProblem, Section, default, required
from titod.drivers.modbus.registers import BIT_TABLES, Constant, Register, RegisterType, Table

LAST_ADDRESS = 65535
WrittenTable = Literal["holding", "coil"]
_READ_WITH = "Read with function 4 (input), 3 (holding), 2 (discrete) or 1 (coil)."


def _on_the_wire(address: object) -> object:
    if type(address) is int and address > LAST_ADDRESS:
        raise KeyProblem(
            f"must be at most {LAST_ADDRESS}; a manual's 400001 or 300001 is 0 here, and the "
            "first digit gives the table"
        )
    return address


Address = Annotated[int, Field(ge=0, le=LAST_ADDRESS), BeforeValidator(_on_the_wire)]


class RegisterPlace(Section):
    address: Address = required(
        "The address on the wire, from 0: a manual's 40001 or 30001 is 0.", alias="register"
    )
    table: Table = default("holding", _READ_WITH)
    type: RegisterType = default("int16", "How the raw value is stored.")
    word_order: Literal["big", "little"] = default(
        "big", "Of a 32-bit type: big has the high word first, little the low word."
    )
    byte_order: Literal["big", "little"] = default(
        "big", "Within each word: big has the high byte first, as the standard says."
    )

    def check_keys(self) -> None:
        if self.table in BIT_TABLES:
            for key in sorted(self.model_fields_set & {"type", "word_order", "byte_order"}):
                if getattr(self, key) != type(self).model_fields[key].default:
                    raise KeyProblem("means nothing for a single bit; remove it", key)
        if self.to_register().addresses[-1] > LAST_ADDRESS:
            problem = f"a {self.type} takes two registers, so it must start below {LAST_ADDRESS}"
            raise KeyProblem(problem, "register")

    def to_register(self) -> Register:
        return Register(
            self.address,
            self.type,
            table=self.table,
            low_word_first=self.word_order == "little",
            low_byte_first=self.byte_order == "little",
        )


class SensorRegister(ScaledPoint, RegisterPlace):
    table: Table = default("input", _READ_WITH)

    def to_register(self) -> Register:
        return replace(super().to_register(), scale=self.scale, offset=self.offset)


_ON_CHANGE = "Write only when the raw value changes, for a register that is kept in EEPROM."


class ActuatorRegister(SensorRegister):
    table: WrittenTable = default(
        "holding", "A coil is off at `min` and on at `max`, unless it has a `scale`."
    )
    on_change: bool = default(False, _ON_CHANGE)

    def to_register(self) -> Register:
        spans_limits = self.table == "coil" and (self.scale, self.offset) == (1, 0)
        return replace(super().to_register(), on_change=self.on_change, spans_limits=spans_limits)


class FixedRegister(RegisterPlace):
    """Is given raw values, as the device's manual states them."""

    table: WrittenTable = default("holding", "A holding register or a coil.")
    type: RegisterType = default("uint16", "How the raw value is stored.")

    def constant(self, key: str) -> Constant:
        """Raises KeyProblem if the register cannot hold the value of this key."""
        register, value = self.to_register(), getattr(self, key)
        if not register.holds(value) or (self.type != "float32" and value != round(value)):
            low, high = register.raw_range
            problem = f"must be a whole number from {low:.10g} to {high:.10g}; or change the type"
            raise KeyProblem("must be 0 or 1" if self.table == "coil" else problem, key)
        return Constant(register, value)


class OpeningWrite(FixedRegister):
    value: float = required("The raw value.")

    def check_keys(self) -> None:
        self.constant("value")


class EnableWrite(FixedRegister):
    on: float = default(1, "The raw value, written once on entering manual or auto mode.")
    off: float = default(0, "The raw value in any other mode, and at the end.")
    on_change: bool = default(False, _ON_CHANGE)
    read_back: bool = default(
        True, "Trip if the device takes `on` away. False for a bit that clears itself."
    )

    def check_keys(self) -> None:
        if self.constant("on").words == self.constant("off").words:
            raise KeyProblem("is the same as off; use on_open for a value that never changes", "on")

    def to_register(self) -> Register:
        return replace(super().to_register(), on_change=self.on_change)


class IdentityRegister(Section):
    address: Address = required("The address on the wire, from 0.", alias="register")
    value: int = required("What the right device holds there.", ge=0, le=65535)
    table: Table = default("holding", _READ_WITH)

    def to_register(self) -> Register:
        return Register(self.address, "uint16", table=self.table)
