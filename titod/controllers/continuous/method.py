"""What the designs in s share: the model they work on, and sampling."""

from abc import abstractmethod
from dataclasses import dataclass, field

import numpy as np

from titod.controllers.channels import Channels
from titod.controllers.continuous.equation import Solved
from titod.controllers.continuous.frame import Frame, loop_speed
from titod.controllers.design import Design
from titod.controllers.method import Method
from titod.controllers.runtime.law import Law
from titod.controllers.runtime.recovery import recovering_law
from titod.controllers.stability import require_stable
from titod.errors import DesignError
from titod.models.arrays import Array, ComplexArray
from titod.models.continuous import has_delay, to_continuous
from titod.models.elements import loop_poles
from titod.models.fraction import Fraction, left_fraction
from titod.models.reduction import balanced_truncation
from titod.models.sampling import Model, sampled, tustin
from titod.models.statespace import StateSpace


@dataclass(frozen=True, eq=False)
class ScaledModel:
    """A model made ready for the equations."""

    frame: Frame
    mix: Array  # directions of the scaled inputs, one for each output
    a: Array
    b: Array
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class ContinuousMethod(Method):
    """A subclass solves its equation in σ, and says which controller the solution stands for."""

    max_sensitivity: float = field(default=5.0, kw_only=True)

    @property
    def sensitivity_limit(self) -> float:
        return self.max_sensitivity

    @abstractmethod
    def wanted_poles(self) -> ComplexArray:
        """The closed-loop poles that the user gave, in rad/s."""

    @abstractmethod
    def model_order(self) -> int:
        """The states for each sensor to which a sampled model is reduced."""

    @abstractmethod
    def solve(self, scaled: ScaledModel) -> Solved: ...

    @abstractmethod
    def system(self, scaled: ScaledModel, solved: Solved) -> StateSpace:
        """From [w; y] to u, in the model's frame."""

    @abstractmethod
    def coefficients(self, scaled: ScaledModel, solved: Solved) -> dict[str, Array]:
        """In s and in engineering units."""

    def exact_frequency(self) -> float:
        """Where, in rad/s, the sampled controller must equal the continuous one."""
        return 0.0

    def design(self, model: Model, channels: Channels) -> Design:
        scaled = self._scaled(model, channels)
        solved = self.solve(scaled)
        controller, frame = self.system(scaled, solved), scaled.frame
        law = _sampled_law(controller, model, frame, self.exact_frequency())
        exact = model.period is None and not has_delay(model)
        poles = _loop_poles(controller, model, frame, solved.roots()) if exact else None
        design = Design(law, model, self.coefficients(scaled, solved), poles, scaled.notes)
        return require_stable(design, model, _advice(model))

    def placed_fraction(self, model: Model, channels: Channels) -> Fraction:
        """The continuous A and B on which the poles are placed, in engineering units."""
        scaled = self._scaled(model, channels)
        return scaled.frame.model(scaled.a, scaled.b)

    def _scaled(self, model: Model, channels: Channels) -> ScaledModel:
        plant, as_run = model.state_space(), sampled(model, channels.period)
        if plant.d.any():
            raise DesignError(
                "an output of the model follows an input with no lag, which a design in s cannot "
                'allow for; add the lag to the model, or use kind = "2dof"'
            )
        frame = Frame.of(plant, channels, loop_speed(self.wanted_poles(), channels.period))
        mix = frame.scaling.input_mix(as_run)
        notes = []
        if has_delay(model):
            notes.append("the poles are placed without the model's delays, and checked with them")
        if plant.period is not None:
            scaling, states = frame.scaling, self.model_order() * plant.outputs
            reduced = balanced_truncation(scaling.plant(plant), states)
            plant = to_continuous(reduced).between(np.diag(scaling.y), np.diag(1 / scaling.u))
            notes.append(f"the poles are placed on a continuous model with {plant.states} states")
        fraction = left_fraction(frame.plant(plant))
        return ScaledModel(frame, mix, fraction.a, fraction.b, tuple(notes))


def _sampled_law(controller: StateSpace, model: Model, frame: Frame, exact_at: float) -> Law:
    """By the bilinear transform, prewarped so that poles at `exact_at` keep that frequency."""
    half_angle, pace = exact_at * frame.period / 2, frame.speed * frame.period
    warp = np.tan(half_angle) / half_angle if half_angle else 1.0
    try:
        discrete = tustin(controller, pace * warp)
    except np.linalg.LinAlgError:
        raise DesignError(f"the controller cannot be sampled; {_advice(model)}") from None
    plant = frame.scaling.plant(sampled(model, frame.period))
    return frame.scaling.law(recovering_law(discrete, plant, pace, frame.period))


def _loop_poles(
    controller: StateSpace, model: Model, frame: Frame, wanted: ComplexArray
) -> ComplexArray:
    """Of the loop that the solution really gives, with any mode that it cannot move."""
    p = model.outputs
    feedback = -controller.between(np.eye(controller.outputs), np.eye(2 * p)[:, p:])
    found = loop_poles(frame.plant(model.state_space()), feedback)
    # Rounding scatters a repeated pole widely, but hardly changes the polynomial.
    same = len(found) == len(wanted) and np.allclose(np.poly(found), np.poly(wanted), 1e-8, 0)
    return np.asarray(frame.speed * (wanted if same else found), dtype=complex)


def _advice(model: Model) -> str:
    if has_delay(model):
        return (
            "this method leaves the delays out. Choose slower poles, or use "
            'kind = "gmvc" or "2dof", which allow for them'
        )
    return (
        "choose poles nearer to the model's own or a shorter period, or use "
        'kind = "2dof", which designs for the sampled plant'
    )
