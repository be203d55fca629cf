"""What the loop asks of any controller."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

import numpy as np

from titod.controllers.design import Design
from titod.controllers.history import History
from titod.models.arrays import Array, Mask
from titod.models.margins import Margins
from titod.models.sampling import Model

# Slow work for off the period: picklable, free of side effects and deterministic, so that a
# replay can do it again. Its result is picklable too.
Job: TypeAlias = Callable[[], object]
LearningAction: TypeAlias = Literal["freeze", "resume", "reset"]
TunerState: TypeAlias = Literal["fixed", "learning", "adapting", "frozen", "failed"]


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    """The rig's model near these steady readings."""

    outputs: Array  # (sensors,), in their units
    model: Model


@dataclass(frozen=True)
class Restrictions:
    """What the supervisor has found about the law, which a reload or a restart must not undo."""

    cautious: bool = False  # the law is detuned, since it oscillated or has yet to be tried
    max_speed: float = 1.0  # a higher `speed` did not hold on the models that the data allow
    swing_allowance: float = 1.0  # only kept, for what version 2 of the learnt model holds


@dataclass(frozen=True, eq=False)
class Learnt:
    """What a self-tuner hands to its successor, after a reload or a restart."""

    model: Model  # sampled
    noise: Array  # standard deviation on each sensor
    restrictions: Restrictions = Restrictions()
    points: tuple[OperatingPoint, ...] = ()
    previous: Model | None = None  # the commissioned model, if `model` is another
    frozen: bool = False  # by the operator
    parts: Mapping[str, Any] = field(default_factory=dict)  # the nonlinear ones, ready for JSON


@dataclass(frozen=True)
class Parameter:
    """One entry of a recursive estimate."""

    name: str
    kind: Literal["gain", "speed", "coefficient"]  # the first two are factors on the fitted model
    value: float
    spread: float  # its standard deviation


@dataclass(frozen=True)
class Upset:
    """The latest time that the rig did not do what the model predicted."""

    kind: Literal["load", "change"]
    age: float  # in seconds
    probability: float


@dataclass(frozen=True)
class Change:
    """One path of the rig, as commissioned and as it is now."""

    sensor: str
    actuator: str
    gain: tuple[float, ...]
    time_constant: tuple[float, ...] | None  # seconds to 63 % of a step; None if it never settles

    @property
    def message(self) -> str:
        text = f"{self.actuator} to {self.sensor}: gain {self.gain[0]:.3g}, now {self.gain[1]:.3g}"
        if times := self.time_constant:
            text += f", and time constant {times[0]:.3g} s, now {times[1]:.3g} s"
        return text


@dataclass(frozen=True)
class OutOfReach:
    """A setpoint or band that the limits do not allow."""

    sensor: str
    reachable: float  # where the sensor is held instead, in its unit
    actuators: tuple[str, ...]  # those whose limits are the cause
    cause: str  # in plain words

    @property
    def message(self) -> str:
        return (
            f"the setpoint of {self.sensor} is out of reach, because {self.cause}; "
            f"it gets to about {self.reachable:.4g}"
        )


@dataclass(frozen=True, eq=False)
class Belief:
    """What is applied, what is proposed, and why they differ. Safe to read from another thread."""

    state: TunerState = "fixed"
    reason: str = ""  # in plain words
    revision: int = 0  # rises whenever `applied` changes
    applied: Design | None = None
    margins: Margins | None = None  # of the applied law on the applied model
    proposed: Model | None = None
    progress: float | None = None  # 0 to 1 while learning
    forgetting: tuple[float, ...] = ()  # φ for each sensor
    covariance_trace: tuple[float, ...] = ()
    prediction_error: tuple[float, ...] = ()  # running RMS for each sensor, in its unit
    solved: int = 0  # periods in which the design equations were solved
    unsolved: int = 0  # periods in which they were singular or ill-conditioned
    rollbacks: int = 0
    held_back: bool = False  # `reason` is a refusal
    out_of_reach: tuple[OutOfReach, ...] = ()
    fallbacks: int = 0  # solves of the planner that did not finish
    parameters: tuple[Parameter, ...] = ()
    upset: Upset | None = None
    upsets: Mapping[str, int] = field(default_factory=dict)  # how many of each kind
    operating_points: int = 0
    in_charge: str | None = None  # the candidate model that the law is solved for
    changes: tuple[Change, ...] = ()  # since commissioning
    detuning: float = 1.0  # above 1, the law is that much gentler than designed
    poor_control: str | None = None  # what the monitor finds wrong, in plain words
    parts: Mapping[str, Any] = field(default_factory=dict)  # the nonlinear ones, ready for JSON


@dataclass(eq=False)
class SetpointPreview:
    """The setpoints that are coming: straight lines between knots, and level after the last.

    The loop advances `now` before each `ask`, so one preview serves until the plan changes.
    """

    periods: Array  # (knots,), rising
    setpoints: Array  # (knots, sensors), in the sensors' units
    now: float = 0.0  # the present period, on the scale of `periods`

    def ahead(self, k: Array) -> Array:
        """The setpoints `k` periods from now, as (len(k), sensors). k = 0 gives `ask`'s `w`."""
        at = self.now + k
        return np.column_stack([np.interp(at, self.periods, w) for w in self.setpoints.T])


class Controller(ABC):
    """In each period the loop calls `ask` if this controller is in charge, then `remember`."""

    kind: str
    # Set when the controller cannot go on; the loop then trips with this cause.
    failure: str | None = None
    # True while the outputs are an experiment and do not aim at the setpoints.
    experimenting: bool = False
    # During an experiment: the controller that holds the rig under the test signal.
    feedback: "Controller | None" = None
    # False for a learner whose estimate is not saved, and which leaves the saved model alone.
    keeps_learnt: bool = True

    @abstractmethod
    def take_over(self, history: History, *, bumpless: bool = True) -> None:
        """Called before the first `ask` after any time out of charge.

        The loop keeps appending to `history`. With `bumpless`, the first answer is the last
        applied output.
        """

    @abstractmethod
    def ask(self, w: Array, y: Array) -> Array:
        """The outputs wanted for this period, before limits."""

    @abstractmethod
    def remember(self, w: Array, y: Array, u: Array, *, in_charge: bool) -> None:
        """A period with a good sample has ended with `u` applied."""

    def miss(self) -> None:
        """A period had no usable sample, or was skipped."""
        return

    def preview(self, future: SetpointPreview | None) -> None:
        """Called before `ask` when what is coming changes. None: no change is known to come."""
        return

    def monitor(self, readings: Array) -> None:
        """The sensors with `control = false`, in the rig's order, before `ask` and `remember`."""
        return

    def feed_forward(self, load: Array) -> None:
        """The measured disturbances act like `load` added to the actuators, in their units.

        Called in each period before `ask` and `remember`, on a rig that has such sensors.
        """
        return

    def belief(self) -> Belief:
        return Belief()

    def signals(self) -> Mapping[str, float]:
        """Named inner values of the latest period, to be plotted and recorded."""
        return {}

    def take_news(self) -> list[str]:
        """What has happened since the last call, for the event log."""
        return []

    def take_job(self) -> Job | None:
        """Slow work to be done; its result must come back through `deliver`."""
        return None

    def deliver(self, result: object) -> None:
        """The result of the last job, or the exception that it ended with."""
        return

    def learnt(self) -> Learnt | None:
        return None

    def steer_learning(self, action: LearningAction) -> str | None:
        """Returns the reason for a refusal."""
        return "this controller does not learn; set adapt = true in [controller]"

    def open_loops(self, failed: Mask) -> bool:
        """Go on without the sensors marked `failed`; False if that is not known to be stable."""
        return not failed.any()


class DesignedController(Controller):
    """Runs one design."""

    design: Design
    margins: Margins | None  # on the design's own model
