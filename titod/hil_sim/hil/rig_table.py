"""A scenario's rig file, as a table that can be changed and pointed at the emulator."""

import copy
from pathlib import Path
from typing import Any, TypeAlias

from titod.config.section import KeyProblem, suggestion

Table: TypeAlias = dict[str, Any]

LOOPBACK = "127.0.0.1"
EMULATED_WIRES = ("modbus-tcp", "modbus-rtu", "serial", "tclab")
_KEPT_MQTT_KEYS = ("rate", "commands", "command_rate", "keepalive")


def changed(table: Table, changes: Table) -> Table:
    """Tables are merged unless their `kind` changes, and channels are found by name."""
    result = dict(table)
    for key, value in changes.items():
        old = table.get(key)
        if key in ("actuators", "sensors") and isinstance(old, list) and isinstance(value, dict):
            result[key] = _changed_channels(old, value, key)
        elif isinstance(old, dict) and isinstance(value, dict):
            same_kind = value.get("kind", old.get("kind")) == old.get("kind")
            result[key] = changed(old, value) if same_kind else value
        else:
            result[key] = value
    return result


def _changed_channels(channels: list[Any], changes: Table, key: str) -> list[Any]:
    names = [str(channel.get("name")) for channel in channels]
    for name, change in changes.items():
        if name not in names:
            raise KeyProblem(f"there is no such channel; {suggestion(name, names)}", key, name)
        if not isinstance(change, dict):
            raise KeyProblem("must be a table of this channel's keys", key, name)
    pairs = zip(channels, names, strict=True)
    return [changed(channel, changes.get(name, {})) for channel, name in pairs]


def confined(table: Table, folder: Path, wire_port: int, broker_port: int) -> Table:
    """A copy of a valid table that cannot reach the real rig, its broker or its saved state."""
    table = copy.deepcopy(table)
    table["rig"]["state_dir"] = str(folder / "state")
    if table["driver"]["kind"] == "modbus-tcp":
        table["driver"] |= {"host": LOOPBACK, "port": wire_port}
    else:
        table["driver"]["port"] = str(folder / "port")
    if "mqtt" in table:
        kept = {key: value for key, value in table["mqtt"].items() if key in _KEPT_MQTT_KEYS}
        table["mqtt"] = {**kept, "host": LOOPBACK, "port": broker_port}
    table.pop("web", None)
    return table
