"""The result of any design method."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from titod.controllers.channels import Channels
from titod.controllers.planner.settings import PlannerSettings
from titod.controllers.runtime.law import Law
from titod.controllers.scaling import Scaling
from titod.controllers.two_dof.gains import LoopGains, LoopWeights
from titod.controllers.two_dof.observer_law import observer_law
from titod.errors import DesignError
from titod.models.arrays import Array, ComplexArray
from titod.models.elements import loop_poles
from titod.models.margins import Margins, loop_margins, output_scales
from titod.models.sampling import Model, sampled
from titod.models.statespace import StateSpace


@dataclass(frozen=True, eq=False)
class Design:
    """A law, with what `titod design` prints about it."""

    law: Law
    model: Model | None
    coefficients: Mapping[str, Array] = field(default_factory=dict)
    # In the model's own domain; None where only the sampled loop has a finite set of poles.
    closed_loop_poles: ComplexArray | None = None
    notes: tuple[str, ...] = ()
    # Of the default method: `law` as an observer and a regulator, in scaled signals.
    gains: LoopGains | None = None
    weights: LoopWeights | None = None
    scaling: Scaling | None = None
    planning: PlannerSettings | None = None

    def with_gains(self, gains: LoopGains) -> "Design":
        """With the law and the model of these matrices, and without what was printed before."""
        if self.scaling is None:
            raise DesignError("this design has no observer and regulator to replace")
        scaling, period = self.scaling, self.law.period
        plant = StateSpace(gains.a, gains.b, gains.c, 0 * gains.c @ gains.b, period)
        law, model = scaling.law(observer_law(gains, period)), scaling.in_units(plant)
        return replace(
            self, law=law, model=model, gains=gains, coefficients={}, closed_loop_poles=None
        )

    def output_scales(self, plant: StateSpace, channels: Channels) -> Array:
        """The size of each output, against which the margins are measured."""
        return output_scales(plant, channels.u_span) if self.scaling is None else self.scaling.y

    def margins(self, model: Model, channels: Channels) -> Margins:
        """Of the law as it runs, against this or any other model."""
        plant = sampled(model, channels.period)
        return loop_margins(plant, self.law.feedback(), self.output_scales(plant, channels))

    def sampled_poles(self, model: Model) -> ComplexArray:
        """The poles in z of the loop that this law closes around `model`."""
        return loop_poles(sampled(model, self.law.period), self.law.feedback())
