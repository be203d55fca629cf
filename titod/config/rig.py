"""The whole rig file."""

import os
from pathlib import Path
from typing import Any, Self, TypeVar, cast

from pydantic import PrivateAttr

from titod.config.alarms import AlarmsSection, NotifySection
from titod.config.channels import Actuator, DeviceName, Interlock, Sensor
from titod.config.controllers.base import AnyController
from titod.config.driver import AnyDriver
from titod.config.emulator import EmulatorSection
from titod.config.guards import GuardsSection
from titod.config.identity import RigSection
from titod.config.mqtt import MqttSection
from titod.config.plant import AnyPlant
from titod.config.problems import check_known, under
from titod.config.realtime import RealtimeSection
from titod.config.recording import RecordingSection
from titod.config.scenario import ScenarioSection
from titod.config.section import KeyProblem, Section, VersionOne, default, optional, required
from titod.config.takeover import TakeoverSection
from titod.config.web import WebSection
from titod.config.wiring import check_wiring
from titod.errors import InputError

MAX_CHANNELS = 16
T = TypeVar("T")


class RigFile(Section):
    version: VersionOne = default(1, "The version of this file format.")
    rig: RigSection = required("The rig's name and period.")
    actuators: list[Actuator] = default(
        list,
        "The manipulated variables, u. A rig with none can only be watched.",
        max_length=MAX_CHANNELS,
    )
    sensors: list[Sensor] = required(
        "The measured variables, y.", min_length=1, max_length=MAX_CHANNELS
    )
    interlocks: list[Interlock] = default(
        list,
        "Switches, such as on a door, that trip the rig when they open.",
        max_length=MAX_CHANNELS,
    )
    driver: AnyDriver | None = optional("The rig's only device.")
    devices: dict[DeviceName, AnyDriver] = default(
        dict,
        "The rig's devices, in place of `[driver]`. Names have A-Z, a-z, 0-9, _ and -.",
        max_length=2 * MAX_CHANNELS,
    )
    controller: AnyController | None = optional("The control law.")
    takeover: TakeoverSection | None = optional(
        "For a rig that somebody else controls whenever titod does not."
    )
    guards: GuardsSection = default(GuardsSection, "Fault handling.")
    alarms: AlarmsSection = default(AlarmsSection, "When a setpoint counts as not held.")
    notify: NotifySection = default(NotifySection, "Where alarms are sent.")
    mqtt: MqttSection | None = optional("Telemetry; none without this section.")
    recording: RecordingSection = default(RecordingSection, "The record of every period.")
    realtime: RealtimeSection = default(RealtimeSection, "Scheduling of the daemon.")
    web: WebSection = default(WebSection, "The dashboard.")
    plant: AnyPlant | None = optional("The plant to emulate or simulate.")
    emulator: EmulatorSection = default(EmulatorSection, "How the emulated device behaves.")
    scenario: ScenarioSection | None = optional("What `titod simulate` plays.")

    _path: Path = PrivateAttr(Path("rig.toml"))

    def check_keys(self) -> None:
        for key in ("actuators", "sensors", "interlocks"):
            names = [channel.name for channel in getattr(self, key)]
            for index, name in enumerate(names):
                if name in names[:index]:
                    raise KeyProblem(f"{name!r} is used twice; rename one", key, index, "name")
        for index, actuator in enumerate(self.actuators):
            if actuator.relay is not None and actuator.relay.cycle < 2 * self.rig.period:
                problem = f"must be at least two periods, {2 * self.rig.period:g} s"
                raise KeyProblem(problem, "actuators", index, "relay", "cycle")
        if not self.controlled:
            raise KeyProblem("is false for every sensor; control one", "sensors", 0, "control")
        has_law = self.controller is not None and self.controller.kind != "manual"
        if not self.actuators and (has_law or self.plant or self.takeover):
            problem = (
                "is missing, and [controller], [plant] and [takeover] need it; add [[actuators]]"
            )
            raise KeyProblem(problem, "actuators")
        if self.plant is not None:
            with under("plant"):
                self.plant.attach(len(self.sensors), len(self.actuators))
        for name in self.guards.sensors:
            check_known(name, [x.name for x in self.sensors], "sensor", "guards", "sensors", name)
        controlled = [sensor.name for sensor in self.controlled_sensors]
        for name in self.alarms.tolerance:
            check_known(name, controlled, "controlled sensor", "alarms", "tolerance", name)
        self.emulator.check_against(self)
        if self.scenario is not None:
            self.scenario.check_against(self)
        check_wiring(self)

    @classmethod
    def of_sections(cls, path: Path, **sections: Any) -> Self:
        """Not a whole rig, for a command that needs only these sections."""
        return cast(Self, cls.model_construct(**sections).located_at(path))

    @property
    def is_watched(self) -> bool:
        """Whether its devices are built so that they cannot write."""
        return self.rig.watch or not self.actuators

    @property
    def is_foreign(self) -> bool:
        """Whether somebody else controls it, always or at times."""
        return self.rig.watch or self.takeover is not None

    @property
    def controlled(self) -> list[int]:
        """The indices of the sensors that have a setpoint."""
        return [index for index, sensor in enumerate(self.sensors) if sensor.control]

    @property
    def controlled_sensors(self) -> list[Sensor]:
        return [sensor for sensor in self.sensors if sensor.control]

    @property
    def path(self) -> Path:
        return self._path

    def located_at(self, path: Path) -> Self:
        """A copy that names `path` in its errors and starts relative paths there."""
        copy = self.model_copy()
        if self.controller is not None:
            copy = copy.model_copy(update={"controller": self.controller.located_in(path.parent)})
        copy._path = path
        return copy

    def resolve(self, path: str) -> Path:
        """Relative paths start at the rig file."""
        # Path.expanduser raises for an unknown user; this leaves the name as it is.
        return self._path.absolute().parent / os.path.expanduser(path)  # noqa: PTH111

    def require(self, section: T | None, name: str) -> T:
        """As in `rig.require(rig.plant, "plant")`."""
        if section is None:
            raise InputError(f"{self._path}: this command needs a [{name}] section; add one")
        return section
