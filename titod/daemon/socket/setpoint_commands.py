"""The requests that move setpoints: as the core's commands, and their answers in words."""

import asyncio
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from titod.config.rig import RigFile
from titod.daemon.engine import Engine
from titod.daemon.host.worker import Worker
from titod.daemon.socket.protocol import READING_SECONDS
from titod.daemon.socket.requests import BadRequest, Request, channel_values
from titod.daemon.state.setpoint_keeper import SetpointKeeper
from titod.loop import messages as msg
from titod.programmes.steps import Programme, Ramp
from titod.support.durations import duration_text, parse_duration, parse_rate

_PROGRAMME_DONE = {"pause": "is paused", "resume": "goes on", "abort": "is aborted"}


class SetpointCommands:
    def __init__(self, engine: Engine, keeper: SetpointKeeper) -> None:
        self._engine, self._keeper = engine, keeper
        # Reading a long table would hold up the period.
        self._reader = Worker(niceness=3, time_limit=READING_SECONDS, idle_seconds=10)
        self._reading = asyncio.Lock()

    async def close(self) -> None:
        await self._reader.close()

    async def translate(self, request: Request) -> tuple[msg.Command, str]:
        """The core's command, and what to say when it has been carried out."""
        names, argument = self._engine.core.settings.channels.sensors, request.argument
        match request.command:
            case "setpoint":
                values = self._sensor_values(argument)
                return msg.SetSetpoint(values), f"setpoint {listed(values, names)}"
            case "ramp" if argument == "cancel":
                setpoints = self._engine.core.setpoints
                if not (values := {i: float(setpoints.w[i]) for i in setpoints.ramps}):
                    raise BadRequest("there is no ramp to cancel")
                return msg.SetSetpoint(values), f"the ramp stops at {listed(values, names)}"
            case "ramp":
                ramp = self._ramp(argument)
                return msg.StartRamp(ramp), f"ramp to {listed(ramp.targets, names)}"
        if not isinstance(argument, dict):
            return msg.SteerProgramme(argument), f"the programme {_PROGRAMME_DONE[argument]}"
        if self._reading.locked():
            raise BadRequest("another programme is being read; try again")
        async with self._reading:
            programme = await self._reader.result(partial(_load, self._engine.rig, argument))
        return msg.StartProgramme(programme), f"{programme.name} has started"

    async def confirmation(self, command: msg.Command) -> str:
        """The end of the answer. What is confirmed of a programme outlives a crash."""
        text = self._time_needed(command)
        saved = isinstance(command, msg.StartProgramme | msg.SteerProgramme)
        if saved and not await self._keeper.save_now():
            problem = self._engine.state.problem or "the disk is slow"
            text += f"; this is not saved yet, so a crash would lose it: {problem}"
        return text

    def _time_needed(self, command: msg.Command) -> str:
        setpoints = self._engine.core.setpoints
        match command:
            case msg.SetSetpoint(values) | msg.StartRamp(Ramp(values)):
                left = [seconds for i, (_, seconds) in setpoints.ramps.items() if i in values]
                return f", in {duration_text(max(left))}" if left else ""
            case msg.StartProgramme() | msg.SteerProgramme("resume") if run := setpoints.run:
                length = duration_text(run.seconds_left(setpoints.targets))
                return f"; {'at least ' * run.may_wait}{length} to go"
        return ""

    def _ramp(self, argument: dict[str, Any]) -> Ramp:
        values = self._sensor_values(argument["to"])
        units = [self._engine.rig.sensors[sensor].unit for sensor in values]
        try:
            rate = parse_rate(argument["rate"], units) if "rate" in argument else None
        except ValueError as error:
            raise BadRequest(str(error)) from None
        return Ramp(values, parse_duration(argument["time"]) if "time" in argument else None, rate)

    def _sensor_values(self, argument: list[float | None] | dict[str, float]) -> dict[int, float]:
        """A list may leave out the sensors that are only monitored."""
        settings = self._engine.core.settings
        if isinstance(argument, list) and len(argument) == len(settings.controlled):
            pairs = zip(settings.controlled, argument, strict=True)
            return {index: value for index, value in pairs if value is not None}
        return channel_values(argument, settings.channels.sensors)


def _load(rig: RigFile, source: dict[str, str]) -> Programme:
    # Here, so that only the worker pays for the readers.
    from titod.programmes.file import load_programme
    from titod.programmes.folder import find_programme

    path = find_programme(rig, source["start"]) if "start" in source else Path(source["file"])
    return load_programme(path, rig)


def listed(values: Mapping[int, float], names: Sequence[str]) -> str:
    return ", ".join(f"{names[index]} = {value:g}" for index, value in values.items())
