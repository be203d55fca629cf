"""What goes into a period and what comes out of it. Channels count from 0."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import Any, Literal, TypeAlias

from titod.controllers.base import Controller, Job, LearningAction
from titod.controllers.feedforward import FeedforwardFilter
from titod.loop.settings import LoopSettings
from titod.models.arrays import Array
from titod.programmes.progress import ProgrammePlace
from titod.programmes.steps import Programme, Ramp

ProgrammeAction: TypeAlias = Literal["pause", "resume", "abort"]


class Mode(StrEnum):
    SAFE = "safe"
    MANUAL = "manual"
    AUTO = "auto"
    TRIPPED = "tripped"


@dataclass(slots=True)
class Sample:
    y: Array | None  # None when the read failed
    fault: str | None = None  # why this read, or the write before it, failed
    skipped: int = 0  # periods lost to an overrun since the last sample
    # While somebody else controls the rig: its outputs, and its setpoints or NaN, as read back.
    found_u: Array | None = None
    found_w: Array | None = None


@dataclass(frozen=True)
class SetSetpoint:
    values: Mapping[int, float]


@dataclass(frozen=True)
class StartRamp:
    ramp: Ramp


@dataclass(frozen=True)
class StartProgramme:
    """With `place` it is one from before a restart, and waits there for the operator."""

    programme: Programme
    place: ProgrammePlace | None = None


@dataclass(frozen=True)
class SteerProgramme:
    action: ProgrammeAction


@dataclass(frozen=True)
class SetOutput:
    values: Mapping[int, float]


@dataclass(frozen=True)
class SetMode:
    mode: Mode


@dataclass(frozen=True)
class Stop:
    """Trip on purpose: the safe values, latched until `Reset`."""

    cause: str = "stopped by the operator"


@dataclass(frozen=True)
class Reset:
    """Clear a trip. The loop is then in safe mode."""


@dataclass(frozen=True)
class SteerLearning:
    action: LearningAction


@dataclass(frozen=True)
class SetParameters:
    """Of a user's law, which keeps its state."""

    values: Mapping[str, Any]


@dataclass(frozen=True)
class RestoreFeedforward:
    """What an earlier run learnt about the measured disturbances, by sensor."""

    filters: Mapping[int, FeedforwardFilter]


@dataclass(frozen=True)
class Reconfigure:
    """Swap in what a reload has prepared. With no controller, the present one stays."""

    settings: LoopSettings
    controller: Controller | None = None


@dataclass(frozen=True)
class JobDone:
    number: int
    result: object


Command: TypeAlias = (
    SetSetpoint
    | StartRamp
    | StartProgramme
    | SteerProgramme
    | SetOutput
    | SetMode
    | Stop
    | Reset
    | SteerLearning
    | SetParameters
    | RestoreFeedforward
    | Reconfigure
    | JobDone
)
EventKind: TypeAlias = Literal[
    "mode", "trip", "fault", "limit", "recovered", "reload", "controller", "programme"
]


@dataclass(frozen=True, slots=True)
class Event:
    kind: EventKind
    message: str


@dataclass(frozen=True, slots=True)
class JobRequest:
    """The host runs `job` off the period and answers with `JobDone(number, result)`."""

    number: int
    job: Job


@dataclass(slots=True)
class Decision:
    """A period that has its outputs. The fields after `u` are for `Core.conclude`."""

    u: Array  # to be written; for a relay, its average, as `Core.written` switches it
    sample: Sample
    refusals: tuple[str | None, ...]
    held: bool
    answered: Array | None  # the readings that the controller is to remember
    wanted: list[float] | None  # by the controller, if it was asked
    applied: Array | None


@dataclass(slots=True)
class Record:
    """One period. Nothing changes it or its arrays afterwards."""

    seq: int  # periods since the start, skipped ones included
    t: float  # seq times the period
    mode: Mode
    w: Array  # NaN for a sensor that is only monitored
    y: Array  # NaN where there is no reading
    u: Array  # to be written; for a relay, its average, as `Core.written` switches it
    held: bool  # the sample was not used
    events: tuple[Event, ...] = ()
    refusals: tuple[str | None, ...] = ()  # one for each command; None when it was carried out
    job: JobRequest | None = None
    signals: Mapping[str, float] | None = None  # that a user's law has published
