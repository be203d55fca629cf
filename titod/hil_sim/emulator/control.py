"""The emulator's control socket: one JSON object a line, each way, as in docs/simulation.md."""

import asyncio
import contextlib
import json
import socket
from collections.abc import AsyncIterator, Iterator
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import Field, NonNegativeInt

from titod.config.emulator import Fault, FaultKind
from titod.config.load import validate_section
from titod.config.section import Section
from titod.daemon.socket.address import connect_to, short_path
from titod.errors import InputError, TitodError
from titod.hil_sim.emulator.emulator import Emulator

MAX_REQUEST_BYTES = 256 * 1024
# Encoding holds up the wire, so a long trace goes out in pages.
TRACE_PAGE = 200
_ENDINGS = (ConnectionError, ValueError, asyncio.CancelledError)


class ControlRequest(Section):
    do: Literal["state", "plant", "load", "inject", "clear", "trace"] = Field(
        description="The command."
    )
    plant: dict[str, Any] = Field(default_factory=dict)
    load: list[float] = Field(default_factory=list)
    fault: Fault | None = None
    kind: FaultKind | None = None
    since: NonNegativeInt = 0


def answer(emulator: Emulator, line: bytes) -> dict[str, Any]:
    try:
        data = json.loads(line)
    except (ValueError, RecursionError):
        data = None
    if not isinstance(data, dict):
        return {"ok": False, "error": 'send one JSON object a line, such as {"do": "state"}'}
    try:
        request = validate_section(ControlRequest, data, Path("request"))
        return {"ok": True, **_carry_out(emulator, request)}
    except InputError as error:
        return {"ok": False, "error": str(error)}


def _carry_out(emulator: Emulator, request: ControlRequest) -> dict[str, Any]:
    bench = emulator.bench
    bench.catch_up()
    match request.do:
        case "state":
            return _state(emulator)
        case "trace":
            entries, _ = bench.trace.after(request.since, TRACE_PAGE)
            return {"entries": list(map(vars, entries)), "end": bench.trace.count}
        case "plant":
            bench.plant.change(request.plant)
            bench.note("plant", ", ".join(request.plant))
        case "load":
            bench.plant.set_load(np.array(request.load))
            bench.note("load", str(request.load))
        case "inject":
            if request.fault is None:
                raise InputError('inject needs a fault, such as "fault": {"kind": "silence"}')
            emulator.inject(request.fault)
        case "clear":
            bench.faults.clear(request.kind)
    return {"t": bench.now}


def _state(emulator: Emulator) -> dict[str, Any]:
    bench = emulator.bench
    bench.measure()
    return {
        "t": bench.now,
        "u": bench.u,
        "y": bench.y,
        "faults": [fault.spec.kind for fault in bench.faults.active],
        "requests": sum(wire.requests for wire in emulator.wires),
        "heartbeat": bench.heartbeat,
        "watchdog": bench.watchdog_fired,
    }


@contextlib.asynccontextmanager
async def control_socket(emulator: Emulator, path: Path) -> AsyncIterator[None]:
    async def converse(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        # A line past the limit raises ValueError, and ends the conversation.
        with contextlib.closing(writer), contextlib.suppress(*_ENDINGS):
            while line := await reader.readline():
                writer.write(json.dumps(answer(emulator, line)).encode() + b"\n")
                await writer.drain()

    with _listening(path) as listener:
        server = await asyncio.start_server(converse, sock=listener, limit=MAX_REQUEST_BYTES)
        with contextlib.closing(server):
            yield


@contextlib.contextmanager
def _listening(path: Path) -> Iterator[socket.socket]:
    with socket.socket(socket.AF_UNIX) as listener:
        try:
            _remove_stale(path)
            with short_path(path) as name:
                listener.bind(name)
            path.chmod(0o600)
        except OSError as error:
            reason = "it exists" if path.exists() else error.strerror
            raise InputError(f"cannot create {path}: {reason}; change --control") from None
        try:
            yield listener
        finally:
            path.unlink(missing_ok=True)


def _remove_stale(path: Path) -> None:
    if path.is_socket():
        try:
            connect_to(path).close()
        except ConnectionRefusedError:
            path.unlink()
        else:
            raise TitodError(f"{path} is in use; change --control")
