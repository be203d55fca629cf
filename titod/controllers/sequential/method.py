"""From a model and layers, given or proposed, to a law that can lose a sensor."""

from dataclasses import dataclass

import numpy as np

from titod.controllers.base import DesignedController
from titod.controllers.channels import Channels
from titod.controllers.design import Design
from titod.controllers.method import Method, require_square
from titod.controllers.runtime.recovery import law_at_loop_pace
from titod.controllers.scaling import Scaling
from titod.controllers.sequential.controller import SequentialController, SequentialDesign
from titod.controllers.sequential.layers import Layer, compensator
from titod.controllers.sequential.search import LayerSearch, Wanted
from titod.controllers.stability import require_stable
from titod.errors import DesignError
from titod.models.arrays import Array, ComplexArray
from titod.models.continuous import has_delay
from titod.models.elements import loop_poles
from titod.models.integrity import integrity
from titod.models.sampling import Model, sampled, tustin
from titod.models.statespace import StateSpace

_REMEDY = (
    "lower the gains, use a shorter period, leave out each layer's `column` to have it "
    'proposed, or use kind = "2dof"'
)


@dataclass(frozen=True, eq=False)
class Sequential(Method):
    """With no `layers`, all are proposed."""

    kind = "sequential"
    layers: tuple[Layer | Wanted, ...] = ()
    scaling: Array | None = None  # the diagonal of P0
    bandwidth: float | None = None  # rad/s; the search keeps each loop's gain below 1 past it

    def design(self, model: Model, channels: Channels) -> SequentialDesign:
        require_square(channels, self.kind)
        plant = sampled(model, channels.period)
        units = Scaling.of(plant, channels)
        scaling = np.ones(plant.inputs) if self.scaling is None else self.scaling
        layers = self._layers(plant, units, scaling)
        whole = compensator(scaling, layers, range(len(layers)))
        feedback = _sampled(whole, channels.period)
        errors = np.hstack([np.diag(units.y), -np.diag(units.y)])
        unit = feedback.between(np.diag(1 / units.u), errors)
        law = units.law(law_at_loop_pace(unit, units.plant(plant)))
        design = SequentialDesign(
            law,
            model,
            _coefficients(scaling, layers),
            _continuous_poles(model, whole),
            _notes(self.layers, layers),
            input_scaling=scaling,
            layers=tuple(layers),
            stable_patterns=frozenset(x.closed for x in integrity(plant, feedback) if x.stable),
        )
        require_stable(design, model, _REMEDY)
        return design

    def controller(self, design: Design, channels: Channels) -> DesignedController:
        if isinstance(design, SequentialDesign):
            return SequentialController(self.kind, design, channels)
        return super().controller(design, channels)

    def _layers(self, plant: StateSpace, units: Scaling, scaling: Array) -> list[Layer]:
        layers = self.layers or (Wanted(),) * plant.outputs
        given = [layer for layer in layers if isinstance(layer, Layer)]
        if len(given) == len(layers):
            return given
        poles = plant.poles()
        # Rounding spreads a chain of integrators a little way around z = 1.
        ringing = (np.abs(poles) > 1 - 1e-9) & (np.abs(poles - 1) > 1e-4)
        if ringing.any() or np.abs(poles).max(initial=0.0) > 1 + 1e-5:
            raise DesignError(
                "the model is unstable or undamped, so no parameters keep it stable with its "
                'loops open; give every layer\'s column, or use kind = "2dof"'
            )
        units.input_mix(plant)  # refuses a singular gain
        return LayerSearch(plant, units.y, scaling, self.bandwidth).propose(layers)


def _sampled(system: StateSpace, period: float) -> StateSpace:
    try:
        return tustin(system, period)
    except np.linalg.LinAlgError:
        raise DesignError(
            f"a compensator has an unstable pole at s = {2 / period:g}; give stable ones"
        ) from None


def _continuous_poles(model: Model, whole: StateSpace) -> ComplexArray | None:
    if model.period is not None or has_delay(model) or (plant := model.state_space()).d.any():
        return None
    return loop_poles(plant, whole)


def _coefficients(scaling: Array, layers: list[Layer]) -> dict[str, Array]:
    shown = {"scaling": scaling} if (scaling != 1).any() else {}
    for j, layer in enumerate(layers, 1):
        shown[f"layer{j}_column"] = layer.column
        if layer.b is not None:
            shown |= {f"layer{j}_b": layer.b, f"layer{j}_d": np.array([layer.d])}
        shown[f"layer{j}_num"], shown[f"layer{j}_den"] = map(np.array, layer.diagonal)
    return shown


def _notes(asked: tuple[Layer | Wanted, ...], layers: list[Layer]) -> tuple[str, ...]:
    proposed = [str(j + 1) for j, layer in enumerate(layers) if layer not in asked]
    if not proposed:
        return ()
    return (f"The search proposed layer {', '.join(proposed)}; copy the values to fix them.",)
