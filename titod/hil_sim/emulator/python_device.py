"""The hardware behind `StandIn`."""

import json
from typing import Any

from titod.config.view import RigView
from titod.hil_sim.emulator.bench import Terminals
from titod.hil_sim.emulator.device import Device, DeviceRequest

Call = list[Any]  # its number, the method and its argument


class PythonDevice(Device[Call]):
    def __init__(self, terminals: Terminals, rig: RigView) -> None:
        super().__init__(terminals, switches=1)
        self._names = [x.name for x in rig.sensors] + [f"{x.name}.readback" for x in rig.actuators]

    def take_request(self, buffer: bytearray) -> DeviceRequest[Call] | None:
        while (size := buffer.find(b"\n") + 1) > 0:
            line, buffer[:size] = bytes(buffer[:size]), b""
            try:
                number, method, argument = json.loads(line)
            except (ValueError, TypeError):
                continue
            kind: Any = method if method in ("read", "write") else "other"
            return DeviceRequest(kind, size, [number, method, argument])
        return None

    def answer(self, content: Call) -> bytes:
        terminals, (_, method, argument) = self.terminals, content
        result: object = terminals.enabled
        if method == "read":
            readings = terminals.read(range(len(terminals.sensors)))
            result = dict(zip(self._names, [*readings, *terminals.u], strict=True))
        elif method == "write":
            terminals.write(dict(enumerate(argument)))
        elif method == "enable":
            terminals.switch({0: argument})
        return _line(content, None, result)

    def refuse(self, content: Call) -> bytes:
        return _line(content, "the emulated device refuses the call")

    def answer_as_stranger(self, content: Call) -> bytes:
        return _line(content, "this is another device")


def _line(call: Call, error: str | None, result: object = None) -> bytes:
    return json.dumps([call[0], error, result]).encode() + b"\n"
