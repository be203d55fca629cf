"""From a programme file, or a table on its own, to a programme that suits the rig."""

import math
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from titod.config.load import in_file, parse_section, problem_at, read_text
from titod.config.problems import check_known, under
from titod.config.rig import RigFile
from titod.config.runtime import loop_settings
from titod.config.section import KeyProblem
from titod.config.times import rate_in
from titod.errors import InputError
from titod.loop.settings import LoopSettings
from titod.programmes.folder import SUFFIXES
from titod.programmes.keys import ProgrammeFile, ProgrammeStepSection, WaitingKeys
from titod.programmes.limits import programme_problem, step_problem
from titod.programmes.steps import (
    Hold,
    HoldBack,
    Profile,
    Programme,
    ProgrammeStep,
    Ramp,
    Repeat,
    Wait,
)
from titod.programmes.table import MAX_ROWS, read_profile
from titod.support.durations import duration_text, parse_duration
from titod.support.plain_text import printable

T = TypeVar("T")


def load_programme(path: Path, rig: RigFile) -> Programme:
    """Checked against the limits, as far as that does not depend on where it starts.

    Raises InputError.
    """
    settings = loop_settings(rig)
    if is_table := path.suffix.lower() != ".toml":
        programme = Programme(printable(path.stem, 64), (_profile(path, rig, stepped=False),))
    elif not (text := _plain_file_text(path)).strip():
        raise InputError(f"{path} is empty; a programme needs at least one [[steps]]")
    else:
        file = parse_section(ProgrammeFile, text, path)
        with in_file(path):
            programme = _of_file(file, path, rig, settings)
    w = dict.fromkeys(range(len(rig.sensors)), math.nan)
    for index, step, _ in programme.passes(range(len(programme.steps)), w, {}):
        if problem := step_problem(step, w, settings):
            raise problem_at(path, () if is_table else ("steps", index), problem)
    return programme


def programme_summary(path: Path, rig: RigFile) -> str:
    """As it would run from the rig file's own setpoints. Raises InputError."""
    programme, settings = load_programme(path, rig), loop_settings(rig)
    w = dict(enumerate(settings.setpoint.tolist()))
    if not programme.from_readings and (problem := programme_problem(programme, w, settings)):
        raise InputError(f"{path}: from the setpoints in {rig.path.name}, {problem}")
    length = duration_text(programme.duration(w, settings.ramp_rates))
    length = "at least " * programme.may_wait() + length + ", then safe" * programme.ends_safe
    return f"{programme.name}, {len(programme.steps)} step(s), {length}"


def _of_file(file: ProgrammeFile, path: Path, rig: RigFile, settings: LoopSettings) -> Programme:
    steps, rows = [], 0
    for index, section in enumerate(file.steps):
        with under("steps", index):
            timeout = _seconds(section.timeout or file.timeout)
            steps.append(step := _step(section, timeout, path.parent, rig, settings))
            if isinstance(step, Profile):
                rows += max(len(track.times) for track in step.columns.values())
            if rows > 2 * MAX_ROWS:
                raise KeyProblem("the tables are too long together; use repeat", "table")
    programme = Programme(
        file.name or printable(path.stem, 64),
        tuple(steps),
        from_readings=file.start_from == "readings",
        resumes_from_readings=file.resume_from == "readings",
        ends_safe=file.on_end == "safe",
    )
    return _with_waiting_keys(programme, file, rig, settings)


def _with_waiting_keys(
    programme: Programme, file: ProgrammeFile, rig: RigFile, settings: LoopSettings
) -> Programme:
    """A time-out that could never come is refused, since somebody relies on it."""

    def bands_of(keys: WaitingKeys, *place: str | int) -> dict[int, float]:
        if not isinstance(keys.hold_back, dict):
            sensors = sorted(programme.sensors or settings.controlled)
            return dict.fromkeys(sensors, keys.hold_back) if keys.hold_back else {}
        bands = _by_sensor(keys.hold_back, rig, *place, "hold_back")
        for sensor in bands.keys() - settings.controlled:
            name = rig.sensors[sensor].name
            raise KeyProblem("has no setpoint to lag behind", *place, "hold_back", name)
        return bands

    def refuse_idle(keys: WaitingKeys, waits: bool, times_out: bool, *place: str | int) -> None:
        if keys.timeout and not waits:
            raise KeyProblem("limits a wait or a hold_back, and there is none", *place, "timeout")
        if keys.on_timeout and not times_out:
            raise KeyProblem("needs a timeout on a wait or a hold_back", *place, "on_timeout")

    hold_backs, actions, usual = {}, {}, bands_of(file)
    for index, step in enumerate(file.steps):
        bands = usual if step.hold_back is None else bands_of(step, "steps", index)
        timeout = _seconds(step.timeout or file.timeout)
        if bands and not (step.wait or step.repeat):
            hold_backs[index] = HoldBack(bands, timeout)
        if (waits := bool(step.wait) or index in hold_backs) and timeout:
            actions[index] = step.on_timeout or file.on_timeout or "pause"
        refuse_idle(step, waits, index in actions, "steps", index)
    programme = replace(programme, hold_backs=hold_backs, on_timeout=actions)
    refuse_idle(file, programme.may_wait(), bool(actions))
    return programme


def _step(
    step: ProgrammeStepSection,
    timeout: float | None,
    folder: Path,
    rig: RigFile,
    settings: LoopSettings,
) -> ProgrammeStep:
    if step.set is not None:
        return Ramp(_by_sensor(step.set, rig, "set"))
    if step.ramp is not None:
        targets = _by_sensor(step.ramp, rig, "ramp")
        if not (step.rate or step.time or targets.keys() <= settings.ramp_rates.keys()):
            raise KeyProblem(
                "needs a rate or a time, or a ramp_rate on each of its sensors", "ramp"
            )
        units = [rig.sensors[sensor].unit for sensor in targets]
        rate = rate_in(units, step.rate, "rate") if step.rate else None
        return Ramp(targets, _seconds(step.time), rate)
    if step.wait is not None:
        conditions = _by_sensor(step.wait, rig, "wait").items()
        bands = {sensor: x for sensor, x in conditions if not isinstance(x, list)}
        ranges = {sensor: (x[0], x[1]) for sensor, x in conditions if isinstance(x, list)}
        wait = Wait(bands, ranges, _seconds(step.lasting) or 0.0, timeout)
        if wait.timeout is not None and wait.timeout <= wait.seconds:
            if step.timeout:
                raise KeyProblem("must be longer than `for`", "timeout")
            raise KeyProblem("must be shorter than the programme's timeout", "for")
        return wait
    if step.table is not None:
        # Path.expanduser raises for an unknown user; this leaves the name as it is.
        table = folder / os.path.expanduser(step.table)  # noqa: PTH111
        return _profile(table, rig, stepped=step.between == "hold")
    if step.repeat is not None:
        return Repeat(step.first - 1, step.repeat)
    return Hold(_seconds(step.hold) or 0.0)


def _profile(path: Path, rig: RigFile, *, stepped: bool) -> Profile:
    if path.suffix.lower() not in SUFFIXES[1:]:
        raise InputError(
            f"{path} is not a table; a programme is a .toml file, and a table is saved as .csv"
        )
    _refuse_special(path)
    return read_profile(path, rig.sensors, stepped=stepped)


def _plain_file_text(path: Path) -> str:
    _refuse_special(path)
    return read_text(path)


def _refuse_special(path: Path) -> None:
    """Reading a pipe or a device might never end, and the daemon would wait for it."""
    if os.path.exists(path) and not (path.is_file() or path.is_dir()):  # noqa: PTH110 - never raises
        raise InputError(f"{path} is not an ordinary file")


def _by_sensor(values: Mapping[str, T], rig: RigFile, *key: str | int) -> dict[int, T]:
    names = [sensor.name for sensor in rig.sensors]
    for name in values:
        check_known(name, names, "sensor", *key, name)
    return {names.index(name): value for name, value in values.items()}


def _seconds(value: float | str | None) -> float | None:
    return None if value is None else parse_duration(value)
