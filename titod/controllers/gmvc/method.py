"""From a model and weights to a law, in the servo form or the 2DOF form."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from titod.controllers.channels import Channels
from titod.controllers.design import Design
from titod.controllers.gmvc.servo import Horizons, Predictor
from titod.controllers.gmvc.skeleton import decouple
from titod.controllers.gmvc.tracking import Tracking
from titod.controllers.gmvc.weights import choose_weights
from titod.controllers.method import Method, require_square, require_stable_plant
from titod.controllers.runtime.recovery import law_at_loop_pace
from titod.controllers.scaling import Scaling
from titod.controllers.stability import require_stable
from titod.errors import DesignError
from titod.models.arrays import Array
from titod.models.elements import loop_poles
from titod.models.rows import sampled_rows
from titod.models.sampling import Model, sampled
from titod.models.statespace import StateSpace

_REMEDY = (
    "make S larger with the signs of the plant's gain, leave out P and S to have them chosen, "
    'or use kind = "2dof"'
)


@dataclass(frozen=True, eq=False)
class Weights:
    """Polynomial matrices in rising powers of q, in engineering units."""

    p: Array  # on the sensors
    s: Array  # on the actuators


@dataclass(frozen=True, eq=False)
class Gmvc(Method):
    """Weights that are left out are chosen from the model."""

    kind = "gmvc"
    form: Literal["servo", "2dof"] = "servo"
    feedback: Weights | None = None
    tracking: Weights | None = None
    noise: Array | None = None  # C, a scalar polynomial with C(0) = 1
    horizons: Horizons = "sensor"

    def design(self, model: Model, channels: Channels) -> Design:
        require_square(channels, self.kind)
        plant, period = sampled(model, channels.period), channels.period
        scaling = Scaling.of(plant, channels)
        scaling.input_mix(plant)  # refuses a singular gain
        if self.form == "2dof":
            require_stable_plant(plant, 'form = "2dof" steers it without feedback')
        predictor, s = self._predictor(model, plant, scaling)
        feedback = predictor.feedback(s, period)
        coefficients = {
            "A": predictor.a,
            "B": predictor.b,
            "d": predictor.d,
            "P": predictor.p,
            "S": s,
            "C": predictor.c,
            "E": predictor.e,
            "F": predictor.f,
        }
        if self.form == "servo":
            system = predictor.servo(s, period)
            coefficients["R"] = predictor.p.sum(axis=0)
        else:
            steer, more = self._feed_forward(model, plant)
            system = _model_following(plant, steer, feedback)
            coefficients |= more
        signals = np.diag(np.tile(scaling.y, 2))
        unit = system.between(np.diag(1 / scaling.u), signals)
        law = scaling.law(law_at_loop_pace(unit, scaling.plant(plant)))
        poles = loop_poles(plant, feedback)
        design = Design(law, model, coefficients, poles if model.period else None)
        return require_stable(design, model, _REMEDY)

    def _predictor(
        self, model: Model, plant: StateSpace, scaling: Scaling
    ) -> tuple[Predictor, Array]:
        rows = sampled_rows(model, plant.period or 1.0)
        if self.feedback is None:
            return choose_weights(rows, plant, scaling, self.horizons, self.noise)
        noise = np.ones(1) if self.noise is None else self.noise
        return Predictor.solve(rows, self.feedback.p, noise, self.horizons), self.feedback.s

    def _feed_forward(self, model: Model, plant: StateSpace) -> tuple[StateSpace, dict[str, Array]]:
        period = plant.period or 1.0
        decoupler, apparent = decouple(model, period)
        tracking = (
            Tracking(apparent, period, self.tracking.p, self.tracking.s)
            if self.tracking
            else Tracking.chosen(apparent, period)
        )
        steer = decoupler @ tracking.system()
        # The feedback follows the model's output, so it would not remove this one's rounding.
        reached = (plant @ steer).at(1.0)[0].real
        if np.abs(np.linalg.eigvals(reached) - 1).max() > 0.01:
            raise DesignError(
                "the tracking controller cannot be computed accurately: the period is too short "
                'for a model of this order. Use a longer period, or form = "servo"'
            )
        steer = steer.between(np.eye(plant.inputs), np.linalg.inv(reached))
        return steer, {f"tracking_{name}": value for name, value in tracking.coefficients().items()}


def _model_following(plant: StateSpace, steer: StateSpace, feedback: StateSpace) -> StateSpace:
    """u = v + K (G v − y) with v = steer w: K is idle until the rig departs from the model."""
    take_first, take_y = np.vsplit(np.eye(2 * plant.outputs), 2)
    period = plant.period
    v_and_y = steer.between(take_first.T, take_first) + StateSpace.static(take_y.T @ take_y, period)
    expected = plant.between(np.eye(plant.outputs), take_first)
    departure = expected + StateSpace.static(-take_y, period)
    return (StateSpace.static(take_first, period) + feedback @ departure) @ v_and_y
