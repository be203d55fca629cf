"""`kind = "scpi"`: an instrument that takes lines of text."""

import os
import re
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field

from titod.config.channels import Actuator
from titod.config.drivers.blocking import (
    PROCESS_SECONDS,
    BlockingSection,
    each_given,
    require_extra,
)
from titod.config.points import Expression, Line, ScpiQuery
from titod.config.section import KeyProblem, OneLine, Section, default, optional, required
from titod.config.view import RigView
from titod.drivers.blocking.base import UNSCALED
from titod.drivers.blocking.scpi import ScpiSettings, ScpiSwitch
from titod.drivers.blocking.scpi_text import Query, ScpiSetting

_SOCKET_PORT = 5025
_SERIAL_KEYS = ("baud", "data_bits", "parity", "stop_bits")
_MOST_COMMANDS = 64
_SWITCHES_ON = re.compile(r"\bOUTP\S*\s+(\S+,\s*)?(ON|1)\b(?!\s*,\s*(OFF|0))", re.IGNORECASE)
Ending = Literal["\n", "\r", "\r\n"]
TcpPortNumber = Annotated[int, Field(ge=1, le=65535)]


class EnableCommands(Section):
    on: Line = required("Sent once, on entering manual or auto mode.", min_length=1)
    off: Line = required("Sent at the start, on leaving them, and at the end.", min_length=1)
    query: Line | None = optional(
        "Is answered with 1, ON, 0 or OFF. An output that goes off then trips the rig.",
        min_length=1,
    )


class ScpiSection(BlockingSection):
    kind: Literal["scpi"] = required("A SCPI instrument, or any plain text protocol.")
    host: str | None = optional(
        "A name or an IPv4 address, for TCP.", pattern=r"^[\w.-]+$", max_length=253
    )
    port: TcpPortNumber | OneLine | None = optional(
        "The TCP port, by default 5025; or with no host, the serial port."
    )
    resource: Line | None = optional(
        "A VISA resource in place of host and port, as for USB, GPIB or VXI-11."
    )
    library: str = default("@py", "The VISA library: PyVISA-py, or @ivi for a vendor's.")
    baud: int = default(9600, "Bits per second.", ge=50, le=12_000_000)
    data_bits: Literal[7, 8] = default(8, "Of each character.")
    parity: Literal["none", "even", "odd"] = default("none", "Of each character.")
    stop_bits: Literal[1, 2] = default(1, "After each character.")
    settle: float = default(
        0.0, "Seconds to keep silent after opening, for a boot loader.", ge=0, le=20
    )
    request_gap: float = default(0.0, "Seconds of silence before a request.", ge=0, le=10)
    write_ending: Literal["\n", "\r", "\r\n", ""] = default("\n", "Ends what is sent.")
    read_ending: Ending = default("\n", "Ends each answer.")
    identity: Line | None = optional(
        "What the answer to `identity_query` must have before anything is written.", min_length=1
    )
    identity_query: Line = default("*IDN?", "Asks what the device is.", min_length=1)
    confirm_query: Line | None = optional(
        'Asked after each write. Default: *OPC?, or nothing with `command_answer`. "" for nothing.'
    )
    confirm_answer: Expression = default(
        r"\+?1(\.0*)?$", "A regular expression for the start of its answer."
    )
    command_answer: Expression | None = optional(
        "Where each command is answered: a regular expression for that, as OK."
    )
    on_open: list[Line] = default(
        list,
        "Sent in this order whenever the link opens, and at each reset.",
        max_length=_MOST_COMMANDS,
    )
    enable: list[EnableCommands] = default(list, "Switch the outputs.", max_length=_MOST_COMMANDS)

    def check_keys(self) -> None:
        if self.resource is not None and (self.host or self.port):
            raise KeyProblem("replaces host and port; keep one or the other", "resource")
        if self.host is not None and isinstance(self.port, str):
            raise KeyProblem("must be a number beside host; for a serial port remove host", "port")
        if not (self.resource or self.host or isinstance(self.port, str)):
            raise KeyProblem('needs host = "…", port = "/dev/…" or resource = "…"; add one')
        for key, commands in (("on_open", self.on_open), ("enable", self._switches())):
            if self.command_answer is None and any("?" in command for command in commands):
                raise KeyProblem("has a query, whose answer nobody would read; remove it", key)

    def _switches(self) -> list[str]:
        return [command for pair in self.enable for command in (pair.off, pair.on)]

    @property
    def tcp_address(self) -> tuple[str, int] | None:
        if self.host is None or isinstance(self.port, str):
            return None
        return self.host, self.port or _SOCKET_PORT

    def serial_path(self, rig: RigView) -> Path | None:
        if not isinstance(self.port, str):
            return None
        return Path(os.path.normpath(rig.resolve(self.port)))

    def address(self, rig: RigView) -> str:
        if (path := self.serial_path(rig)) is not None:
            return str(path.parent.resolve() / path.name)
        if (tcp := self.tcp_address) is not None:
            return f"{tcp[0].lower().replace('localhost', '127.0.0.1')}:{tcp[1]}"
        return str(self.resource)

    def without_writes(self) -> Self:
        return self.model_copy(update={"on_open": [], "enable": []})

    def own_readback(self, actuator: Actuator) -> dict[str, ScpiQuery] | None:
        if (point := actuator.scpi) is None:
            return {}
        # A device that answers every command speaks no SCPI, and might take a query for one.
        if self.command_answer is not None or not (query := ScpiSetting(point.command).query):
            return None
        return {"scpi": ScpiQuery(query=query, scale=point.scale, offset=point.offset)}

    def queries(self, rig: RigView) -> list[Query]:
        example = 'scpi = { query = "MEAS:VOLT?" }'
        points = each_given([sensor.scpi for sensor in rig.sensors], "sensors", example)
        lists = {point.query for point in points if "field" in point.model_fields_set}
        queries = []
        for point, sensor in zip(points, rig.sensors, strict=True):
            field, scale = point.field if point.query in lists else None, point.to_scale()
            is_direct = scale == UNSCALED and sensor.calibration is None
            raw_unit = point.unit or (sensor.unit if is_direct else "")
            queries.append(Query(point.query, field, point.pattern, scale, raw_unit, sensor.unit))
        return queries

    def commands(self, rig: RigView) -> list[ScpiSetting]:
        example = 'scpi = { command = "VOLT {value:.3f}" }'
        points = each_given([actuator.scpi for actuator in rig.actuators], "actuators", example)
        return [ScpiSetting(p.command, p.on_change, p.to_scale()) for p in points]

    @property
    def confirmation(self) -> str:
        if self.confirm_query is None:
            return "*OPC?" if self.command_answer is None else ""
        return self.confirm_query

    def check_against(self, rig: RigView) -> None:
        self.queries(rig)
        for index, setting in enumerate(self.commands(rig)):
            limits = rig.actuators[index].min, rig.actuators[index].max
            if len({setting.command(limit, limits) for limit in limits}) < 2:
                problem = "has fewer than two steps from min to max; give the number more digits"
                raise KeyProblem(problem, "actuators", index, "scpi", "command")

    def warnings(self, rig: RigView) -> list[str]:
        warnings = [
            f"[driver]: on_open sends {command!r} after every reconnection, even if the "
            "instrument's protection has switched the output off; move it to enable"
            for command in self.on_open
            if _SWITCHES_ON.search(command) and not re.search("PROT|OVP|OCP", command.upper())
        ]
        if self.is_written(rig) and not (self.confirmation or self.command_answer):
            warnings.append(
                "[driver]: no write is confirmed, not even the safe values; set confirm_query"
            )
        return warnings

    def requests(self, rig: RigView) -> tuple[int, int]:
        """In a usual period."""
        queries = len({query.text for query in self.queries(rig)})
        answered = len(rig.actuators) * (self.command_answer is not None)
        read_back = sum(pair.query is not None for pair in self.enable)
        return queries + bool(queries and self.identity), answered + 1 + read_back

    def longest_waits(self, rig: RigView) -> tuple[float, float]:
        """Either may include on_open, and finding the place in the stream again."""
        sent = len(self.on_open), len(rig.actuators) + len(self.enable)
        answered = 0 if self.command_answer is None else 1
        gap, each = self.request_gap, self.answer_time(rig) + self.request_gap
        opening = sent[0] * (gap + answered * each) + bool(self.on_open) * each + PROCESS_SECONDS
        read = (self.requests(rig)[0] + 1) * each
        read_back = sum(pair.query is not None for pair in self.enable)
        write = sent[1] * (2 * gap + answered * each) + (3 + read_back) * each
        return opening + read, opening + write

    def settings(self, rig: RigView) -> ScpiSettings:
        require_extra("scpi", "pyvisa", *(["pyvisa_py"] if self.library == "@py" else []))
        resource = str(self.resource)
        if (path := self.serial_path(rig)) is not None:
            resource = f"ASRL{path}::INSTR"
        elif (tcp := self.tcp_address) is not None:
            resource = f"TCPIP::{tcp[0]}::{tcp[1]}::SOCKET"
        is_serial = resource.upper().startswith("ASRL")
        return ScpiSettings(
            resource=resource,
            library=self.library,
            serial={key: getattr(self, key) for key in _SERIAL_KEYS if is_serial},
            settle=self.settle,
            timeout=self.answer_time(rig),
            request_gap=self.request_gap,
            write_ending=self.write_ending,
            read_ending=self.read_ending,
            identity_query=self.identity_query,
            identity=self.identity,
            confirm_query=self.confirmation,
            confirm_answer=self.confirm_answer,
            command_answer=self.command_answer,
            on_open=self.on_open,
            enable=[ScpiSwitch(pair.off, pair.on, pair.query) for pair in self.enable],
            queries=self.queries(rig),
            settings=self.commands(rig),
        )
