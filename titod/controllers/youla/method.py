"""From a stable model and two reference models to a law."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from titod.controllers.channels import Channels
from titod.controllers.design import Design
from titod.controllers.method import Method, require_stable_plant
from titod.controllers.runtime.recovery import law_at_loop_pace
from titod.controllers.scaling import Scaling
from titod.controllers.stability import require_stable
from titod.controllers.youla import references
from titod.controllers.youla.references import LagChooser, Reference
from titod.controllers.youla.scheme import controller, youla_parameter
from titod.controllers.youla.split import Split, split
from titod.errors import DesignError
from titod.models.arrays import Array
from titod.models.continuous import has_delay
from titod.models.elements import reduced, row_polynomials
from titod.models.sampling import Model, sampled
from titod.models.statespace import StateSpace

# Past this order the polynomials of C say nothing to a reader.
_MOST_PRINTED_STATES = 24
_REMEDY = 'use a longer period or a model of lower order, or kind = "2dof"'


@dataclass(frozen=True)
class Youla(Method):
    """A reference that is left out equals the other; with neither, the quickest safe lag."""

    kind = "youla"
    tracking: Reference | None = None
    disturbance: Reference | None = None
    order: int | None = None  # of the references that are given as time constants

    def design(self, model: Model, channels: Channels) -> Design:
        plant = sampled(model, channels.period)
        require_stable_plant(
            plant, "the Youla controller cancels the plant's poles, which would hide it in the loop"
        )
        scaling = Scaling.of(plant, channels)
        units = _Units(scaling, scaling.input_mix(plant))
        try:
            design = self._design(model, units, split(units.plant(plant)), channels.period)
        except np.linalg.LinAlgError:
            raise DesignError(f"the model's zeros are too ill-conditioned; {_REMEDY}") from None
        return require_stable(design, model, _REMEDY)

    def _design(self, model: Model, units: "_Units", parts: Split, period: float) -> Design:
        tracking, disturbance, chosen = self._references(model, parts, period)
        rr = units.reference(sampled(tracking, period), "tracking")
        rn = units.reference(sampled(disturbance, period), "disturbance")
        lag_times = np.ones(model.outputs)
        law = units.scaling.law(
            law_at_loop_pace(controller(parts, rr, rn, lag_times), parts.plant), units.mix
        )
        if model.period is None:
            if has_delay(model) or has_delay(disturbance) or disturbance.period is not None:
                return Design(law, model, chosen, None, _notes(parts))
            rn = units.reference(disturbance.state_space(), "disturbance")
            # What Rn does not cover of the plant's lags is rolled off at Rn's own speed.
            lag_times = lag_times / np.abs(rn.poles()).max()
            parts = split(units.plant(model.state_space()), lag_times)
        feedback = units.polynomials(controller(parts, rn, rn, lag_times))
        q = reduced(youla_parameter(parts, rn, lag_times))
        poles = np.concatenate([parts.plant.poles(), q.poles()])
        powers = "rising powers of z^-1" if model.period else "falling powers of s"
        legend = (f"Cij is from sensor j's error to actuator i, in {powers}.",) if feedback else ()
        return Design(law, model, chosen | feedback, poles, legend + _notes(parts))

    def _references(
        self, model: Model, parts: Split, period: float
    ) -> tuple[Model, Model, dict[str, Array]]:
        """Rr, Rn, and the time constants and orders of those that are lags."""
        choices = [(self.order,) * model.outputs] if self.order else references.order_choices(model)
        chooser = LagChooser(parts, period, choices)
        disturbance, orders = self.disturbance or self.tracking, None
        if disturbance is None:
            disturbance, orders = chooser.quickest()
        models, shown = [], {}
        for name, wish in (
            ("tracking", self.tracking or disturbance),
            ("disturbance", disturbance),
        ):
            if isinstance(wish, tuple):
                lags = orders or chooser.orders_for(wish)
                shown[f"{name}_time"], shown[f"{name}_order"] = np.array([wish, lags], dtype=float)
                wish = references.lag_model(wish, lags)
            models.append(wish)
        return models[0], models[1], shown


@dataclass(frozen=True, eq=False)
class _Units:
    """The split is made on a square plant without units."""

    scaling: Scaling
    mix: Array

    def plant(self, plant: StateSpace) -> StateSpace:
        return self.scaling.plant(plant).between(np.eye(plant.outputs), self.mix)

    def reference(self, system: StateSpace, name: str) -> StateSpace:
        y = self.scaling.y
        return references.with_unit_gain(system.between(np.diag(1 / y), np.diag(y)), name)

    def polynomials(self, scaled: StateSpace) -> dict[str, Array]:
        """Each nonzero element of C in falling powers of s, or rising powers of q."""
        p = scaled.outputs
        feedback = reduced(-scaled.between(np.eye(p), np.eye(2 * p)[:, p:]))
        if feedback.states > _MOST_PRINTED_STATES:
            return {}
        inputs, outputs = self.scaling.u[:, None] * self.mix, np.diag(1 / self.scaling.y)
        sizes = np.abs(self.mix @ feedback.at(_off_every_pole(feedback))[0])
        shown = {}
        for i, j in np.argwhere(sizes > 1e-9 * sizes.max()):
            den, (num,) = row_polynomials(feedback.between(inputs[[i]], outputs[:, [j]]))
            trim: Literal["b", "f"] = "b" if scaled.period else "f"
            shown[f"C{i + 1}{j + 1}_num"] = np.trim_zeros(num, trim)
            shown[f"C{i + 1}{j + 1}_den"] = np.trim_zeros(den, trim)
        return shown


def _off_every_pole(system: StateSpace) -> complex:
    return complex(1, 1) * float(np.abs(system.poles()).max(initial=0.0) or 1.0)


def _notes(parts: Split) -> tuple[str, ...]:
    zeros = parts.kept_zeros[parts.kept_zeros.imag >= 0]
    notes = []
    if zeros.size:
        variable = "z" if parts.plant.period else "s"
        listed = ", ".join(
            f"{z.real:.4g} ± {z.imag:.4g}j" if z.imag else f"{z.real:.4g}" for z in zeros[:8]
        )
        more = f" and {zeros.size - 8} more" if zeros.size > 8 else ""
        notes.append(
            f"Not inverted, so they stay in the response: zeros at {variable} = {listed}{more}."
        )
    if parts.plant.period and max(parts.lags) > 1:
        periods = ", ".join(map(str, parts.lags))
        notes.append(f"The sensors cannot answer sooner than after {periods} periods.")
    return tuple(notes)
