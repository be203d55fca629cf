"""Finds scenarios, and refuses a bad one before any process starts."""

from dataclasses import dataclass
from pathlib import Path

from pydantic import ValidationError

from titod.config.load import in_file, load_rig, parse_section, read_text
from titod.config.problems import Key, key_problems, under
from titod.config.relative_paths import move_paths
from titod.config.rig import RigFile
from titod.config.section import KeyProblem, suggestion
from titod.config.toml_syntax import parse_toml
from titod.config.wiring import wired_devices
from titod.errors import InputError
from titod.hil_sim.emulator.emulator import EMULATED_KINDS
from titod.hil_sim.harness.sandbox import Table, movable_table
from titod.hil_sim.hil import expect
from titod.hil_sim.hil.rig_table import changed
from titod.hil_sim.hil.scenario import ScenarioFile, ScenarioStep
from titod.support.shipped_files import shipped

_STATES_AFTER = {
    "start": "running",
    "stop": "off",
    "kill": "off",
    "freeze": "frozen",
    "thaw": "running",
}
_STATES_BEFORE = {"start": ("off",), "kill": ("running", "frozen"), "thaw": ("frozen",)}


@dataclass(frozen=True)
class Scenario:
    path: Path
    file: ScenarioFile
    table: Table  # the rig file at the start
    rig: RigFile

    @property
    def name(self) -> str:
        return self.path.stem

    @property
    def started(self) -> list[str]:
        if self.file.start is not None:
            return list(self.file.start)
        return ["broker", "daemon"] if self.rig.mqtt else ["daemon"]


def shipped_scenarios() -> dict[str, Path]:
    return dict(sorted((path.stem, path) for path in shipped("scenarios").glob("*.toml")))


def find_scenarios(name: str) -> list[Path]:
    """A file, a folder of them, a shipped scenario, or a shipped group such as `wire`."""
    path, known = Path(name), shipped_scenarios()
    if path.is_file():
        return [path]
    if path.is_dir() and (inside := sorted(path.glob("*.toml"))):
        return inside
    if name in known:
        return [known[name]]
    if group := [found for key, found in known.items() if key.startswith(f"{name}-")]:
        return group
    if path.suffix or len(path.parts) > 1 or path.is_dir():
        raise InputError(f"{name}: there is no scenario file here; check the path")
    raise InputError(f"there is no scenario {name!r}; {suggestion(name, known)}")


def load_scenario(path: Path) -> Scenario:
    """Raises InputError."""
    text = read_text(path)
    if "actuators" in parse_toml(text, path):
        raise InputError(
            f"{path} is a rig file; `titod hil` takes a scenario, which names one as in "
            f'rig = "{path.name}" and has [[steps]]'
        )
    file = parse_section(ScenarioFile, text, path)
    rig_path = path.parent / file.rig
    with in_file(path):
        if not rig_path.is_file():
            raise KeyProblem(f"there is no file {rig_path}; paths start at the scenario", "rig")
        load_rig(rig_path)
        for change in (file.change, *(step.change or {} for step in file.steps)):
            move_paths(change, path.parent)
        with under("change"):
            table = changed(movable_table(rig_path), file.change)
            rig = _valid_rig(table, rig_path)
        _check_emulated(rig, "rig")
        scenario = Scenario(path, file, table, rig)
        _check_steps(scenario)
    return scenario


def _valid_rig(table: Table, path: Path) -> RigFile:
    try:
        return RigFile.model_validate(table).located_at(path)
    except ValidationError as error:
        raise key_problems(error, table)[0] from None


def _check_emulated(rig: RigFile, key: str) -> None:
    devices = wired_devices(rig)
    for name, given in (("driver", devices), ("controller", rig.controller), ("plant", rig.plant)):
        if not given:
            raise KeyProblem(f"the rig needs a [{name}]; add one there or under [change]", key)
    if any(device.section.kind not in EMULATED_KINDS for device in devices):
        raise KeyProblem(f"only these drivers can be emulated: {', '.join(EMULATED_KINDS)}", key)


def _check_steps(scenario: Scenario) -> None:
    table, plant = scenario.table, scenario.rig.plant
    states = {key: "running" if key in scenario.started else "off" for key in ("broker", "daemon")}
    for index, step in enumerate(scenario.file.steps):
        with under("steps", index):
            _check_counts(step, scenario.rig)
            _follow_processes(step, states)
            if step.expect.watchdog_used is not None and scenario.file.watchdog is None:
                problem = "needs a watchdog; add watchdog = SECONDS at the top of the file"
                raise KeyProblem(problem, "expect", "watchdog_used")
            if step.change is not None:
                with under("change"):
                    table = changed(table, step.change)
                    rig = _valid_rig(table, scenario.rig.path)
                _check_emulated(rig, "change")
            if step.plant is not None and plant is not None:
                with under("plant"):
                    plant = plant.changed(step.plant)
            if step.fault is not None:
                with under("fault"):
                    step.fault.check_against(scenario.rig)
    if not any(step.expect.model_fields_set for step in scenario.file.steps):
        raise KeyProblem("no step expects anything; add an expect table to one", "steps")


def _check_counts(step: ScenarioStep, rig: RigFile) -> None:
    lists: dict[str, list[Key]] = {
        "sensor": [("setpoint",), *(("expect", key) for key in expect.PER_SENSOR)],
        "actuator": [("load",), ("output",), *(("expect", key) for key in expect.PER_ACTUATOR)],
    }
    for what, count in (("sensor", len(rig.sensors)), ("actuator", len(rig.actuators))):
        for key in lists[what]:
            values = getattr(step.expect if len(key) > 1 else step, str(key[-1]))
            if isinstance(values, list) and len(values) != count:
                problem = f"needs {count} numbers, one for each {what}, not {len(values)}"
                raise KeyProblem(problem, *key)
    for name in step.expect.model_fields_set.intersection(expect.NEED_STEP):
        if step.setpoint is None or not (step.periods or step.expect.settled is not None):
            problem = "needs a setpoint in this step, and periods or settled to say when it ends"
            raise KeyProblem(problem, "expect", name)


def _follow_processes(step: ScenarioStep, states: dict[str, str]) -> None:
    """Each process is off, running or frozen, and not every action suits every state."""

    def require(process: str, allowed: tuple[str, ...], *key: str) -> None:
        if states[process] not in allowed:
            problem = f"needs the {process} to be {allowed[0]}, and it is {states[process]} here"
            raise KeyProblem(f"{problem}; see `start` and the steps before", *key)

    for key in ("disk", "clock"):
        if getattr(step, key) is not None:
            require("daemon", ("running",), key)
    for process in states:
        if action := getattr(step, process):
            require(process, _STATES_BEFORE.get(action, ("running",)), process)
            states[process] = _STATES_AFTER.get(action, states[process])
    for request in step.requests()[-1:]:
        require("daemon", ("running",), *request)
    if step.publish is not None:
        require("broker", ("running",), "publish")
    for key in sorted(step.expect.model_fields_set):
        if key in expect.NEED_BROKER:
            require("broker", ("running",), "expect", key)
        if key in expect.NEED_DAEMON:
            require("daemon", ("running",), "expect", key)
