"""A rig file in a folder of its own, with the real emulator and the real daemon running on it."""

import copy
import os
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, TypeAlias

import tomlkit

from titod.config.load import read_text
from titod.config.relative_paths import move_paths
from titod.config.toml_syntax import parse_toml
from titod.daemon.client import Client, NoDaemon
from titod.daemon.socket.protocol import Message
from titod.hil_sim.emulator.client import EmulatorClient
from titod.hil_sim.emulator.emulated_rig import use_open_endpoint, use_stand_in
from titod.hil_sim.emulator.process import launch_emulator, running_emulator
from titod.hil_sim.harness.ports import LOOPBACK, reserved_port
from titod.hil_sim.harness.process import ManagedProcess
from titod.support.output_file import write_text
from titod.support.tether import python_command

Table: TypeAlias = dict[str, Any]

_KEPT_MQTT_KEYS = ("rate", "commands", "command_rate", "keepalive")


def movable_table(path: Path) -> Table:
    """A rig file's keys, with paths that hold wherever a copy is written. Raises InputError."""
    table = parse_toml(read_text(path), path)
    move_paths(table, path.parent)
    return table


class Sandbox(ExitStack):
    """Closing it ends its processes, the latest first."""

    def __init__(self, folder: Path, file_name: str = "rig.toml") -> None:
        super().__init__()
        self.folder, self.path = folder, folder / file_name
        self.state = folder / "state"
        self.emulator_socket = folder / "emulator.sock"
        self._ports: dict[str, int] = {}

    def port_for(self, purpose: str) -> int:
        """A TCP port that is ours until the sandbox closes, and the same one at each call."""
        if purpose not in self._ports:
            self._ports[purpose] = self.enter_context(reserved_port())
        return self._ports[purpose]

    def confined(self, table: Table) -> Table:
        """A copy of a valid rig file that cannot reach the real rig, its broker or its state."""
        table = copy.deepcopy(table)
        table["rig"]["state_dir"] = str(self.state)
        wires: list[object] = []
        for device in table["devices"].values() if table.get("devices") else [table["driver"]]:
            self._confine(device, wires)
        if "mqtt" in table:
            kept = {key: value for key, value in table["mqtt"].items() if key in _KEPT_MQTT_KEYS}
            table["mqtt"] = {**kept, "host": LOOPBACK, "port": self.port_for("broker")}
        table.pop("web", None)
        table.pop("notify", None)
        return table

    def _confine(self, device: Table, wires: list[object]) -> None:
        """Devices that shared a wire still do. `wires` has those of the devices before it."""
        if device["kind"] in ("opc-ua", "python"):
            wires.append(object())  # it shares with no other
            if device["kind"] == "python":
                use_stand_in(device, self.folder / f"port{len(wires) - 1 or ''}")
            else:
                use_open_endpoint(device, self.port_for(f"wire{len(wires) - 1 or ''}"))
            return
        is_tcp = device["kind"] == "modbus-tcp" or "host" in device or "resource" in device
        resource = device.pop("resource", None)
        if is_tcp:
            wire: object = (resource, device.get("host", LOOPBACK), device.get("port"))
        else:
            wire = os.path.normpath(device.get("port", ""))
        if wire not in wires:
            wires.append(wire)
        suffix = wires.index(wire) or ""
        if is_tcp:
            device |= {"host": LOOPBACK, "port": self.port_for(f"wire{suffix}")}
        else:
            device["port"] = str(self.folder / f"port{suffix}")

    def write(self, table: Table) -> None:
        """As it is: a user's own file goes through `confined` first."""
        write_text(self.path, tomlkit.dumps(table))

    def launch_emulator(self) -> ManagedProcess:
        """Returns at once."""
        return self.enter_context(launch_emulator(self.path, self.emulator_socket))

    def start_emulator(self) -> EmulatorClient:
        """Returns when the wire is being served."""
        return self.enter_context(running_emulator(self.path, self.emulator_socket))

    def launch_daemon(
        self, log: list[str] | None = None, program: Sequence[str] = ("titod",), **options: Any
    ) -> ManagedProcess:
        """Returns at once. `program` is a module and its first arguments."""
        module, *arguments = program
        command = python_command(module, *arguments, "run", self.path)
        return self.enter_context(ManagedProcess("daemon", command, log, **options))

    def status_if_running(self) -> Message | None:
        try:
            with Client(self.path) as daemon:
                return daemon.status()
        except NoDaemon:
            return None
