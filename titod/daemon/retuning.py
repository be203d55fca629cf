"""`set`, which changes parameters of the running controller, and their way back to the file."""

import asyncio
import json
from typing import Any

from titod.config.parameters import parameters_of, with_parameters, write_parameters
from titod.controllers.user import UserController
from titod.daemon.engine import Engine
from titod.daemon.reload import Reloader
from titod.daemon.socket.protocol import Message
from titod.errors import InputError
from titod.loop.messages import SetParameters


class Retuning:
    def __init__(self, engine: Engine, reloader: Reloader) -> None:
        self._engine, self._reloader = engine, reloader
        self._table: list[Message] = []
        self._table_of: tuple[object, object] = None, None

    def table(self) -> list[Message]:
        """For the status."""
        rig, filed = self._engine.rig, self._reloader.in_file
        if self._table_of[0] is not rig or self._table_of[1] is not filed:
            controller, section = self._engine.core.controller, rig.controller
            now = parameters_of(section, controller) if section else {}
            in_file = parameters_of(filed, controller)
            hidden = getattr(controller, "state_names", ())
            self._table = [
                {"name": name, "value": value, "in_file": in_file.get(name)}
                for name, value in now.items()
                if value != in_file.get(name) or (value is not None and name not in hidden)
            ]
            self._table_of = rig, filed
        return self._table

    async def set(self, values: dict[str, Any]) -> str:
        """Returns what was done. Raises InputError, and then nothing has changed."""
        engine = self._engine
        async with self._reloader.changing:
            rig = with_parameters(engine.rig, engine.core.controller, values)
            if not isinstance(engine.core.controller, UserController):
                await self._reloader.rebuild(rig)
            elif refusal := await engine.submit(SetParameters(values)):
                raise InputError(refusal)
            self._reloader.note_tuning(rig)
        return f"set {_listed(values)}"

    async def save(self) -> str:
        """Raises InputError."""
        async with self._reloader.changing:
            rig = self._engine.rig
            changed = {x["name"]: x["value"] for x in self.table() if x["value"] != x["in_file"]}
            if not changed:
                return "no parameter differs from the file"
            await asyncio.to_thread(write_parameters, rig, changed)
            self._reloader.in_file = rig.require(rig.controller, "controller")
        return f"wrote {_listed(changed)} to {rig.path}"


def _listed(values: dict[str, Any]) -> str:
    return ", ".join(f"{name} = {json.dumps(value)}" for name, value in values.items())
