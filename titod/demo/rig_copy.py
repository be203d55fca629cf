"""The demo's own rig file: a copy that can reach only the demo's emulator and broker."""

from pathlib import Path

from titod.config.load import load_rig
from titod.config.rig import RigFile
from titod.config.runtime import build_controller
from titod.hil_sim.harness.sandbox import Sandbox, Table, movable_table

# Nearly pure integral action: anything quicker excites the belt, which is the point of trying it.
_DRIVES_PI = {
    "kind": "pid",
    "kp": 0.02,
    "ki": [1.2, 0.6],
    "decoupler": [[0.45, 0.45], [0.45, -0.45]],
}


def load_source(path: Path) -> RigFile:
    """Refuses a file that cannot be shown, in its own name and before anything starts."""
    rig = load_rig(path)
    rig.require(rig.plant, "plant")
    build_controller(rig)
    return rig


class RigCopy:
    def __init__(
        self, source: RigFile, sandbox: Sandbox, name: str | None = None, broker_port: int = 0
    ) -> None:
        self.broker_port = broker_port or sandbox.port_for("broker")
        self.path, self.emulator_socket = sandbox.path, sandbox.emulator_socket
        self._sandbox = sandbox
        self._table = table = movable_table(source.path)
        table["rig"]["name"] = name or source.rig.name
        for section in ("emulator", "realtime", "recording", "notify"):
            table.pop(section, None)
        # A desktop may stall the emulator for a while, and that should not end the show.
        timeout = max(table.get("driver", {}).get("timeout", 0), 1.0)
        table |= {"driver": {"kind": "modbus-tcp", "timeout": timeout}, "mqtt": {}}
        # The demo has one device, so registers of several would collide.
        had_several = table.pop("devices", None)
        for channels in (table["actuators"], table["sensors"]):
            renumber = had_several or not all("modbus" in channel for channel in channels)
            for index, channel in enumerate(channels):
                channel.pop("device", None)
                if renumber:
                    channel["modbus"] = {"register": 2 * index, "type": "float32"}
        for index, interlock in enumerate(table.get("interlocks", ())):
            interlock.pop("device", None)
            interlock["modbus"] = {"register": index, "table": "discrete"}
        self.controllers = _controllers(table)
        self.write(next(iter(self.controllers)))
        self.rig = load_rig(self.path)

    def write(self, controller: str) -> None:
        table = {**self._table, "controller": self.controllers[controller]}
        table = self._sandbox.confined(table)
        table["mqtt"]["port"] = self.broker_port
        table["mqtt"]["protocol"] = "3.1.1"  # all that the embedded broker speaks
        self._sandbox.write(table)


def _controllers(table: Table) -> dict[str, Table]:
    """The file's own first, then what can stand in for it."""
    own = table["controller"]
    choices = {"self-tuner" if own.get("adapt") else own["kind"]: own}
    if own.get("adapt") and own["kind"] == "2dof" and "model" in own:
        kept = ("kind", "model", "poles", "characteristic", "speed")
        choices["fixed 2DOF"] = {key: own[key] for key in kept if key in own}
    if table["plant"]["kind"] == "coupled-drives":
        choices["PI"] = _DRIVES_PI
    if own["kind"] != "manual":
        choices["hold"] = {"kind": "manual"}
    return choices
