"""What several design methods ask of a plant, with the words in which they refuse."""

import numpy as np

from titod.controllers.channels import Channels
from titod.errors import DesignError
from titod.models.statespace import StateSpace

# Rounding can put an integrator this far inside the unit circle.
_INTEGRATOR_SLACK = 1e-9


def is_stable_plant(plant: StateSpace) -> bool:
    return bool(np.abs(plant.poles()).max(initial=0.0) < 1 - _INTEGRATOR_SLACK)


def require_stable_plant(plant: StateSpace, reason: str) -> None:
    """`plant` is sampled. `reason` says what needs it to be stable."""
    if is_stable_plant(plant):
        return
    radius = float(np.abs(plant.poles()).max())
    fault = (
        f"is unstable, with a sampled pole of magnitude {radius:.5g}"
        if radius > 1 + 1e-6
        else "integrates or oscillates for ever, with a sampled pole on the unit circle"
    )
    raise DesignError(f'the model {fault}, and {reason}; kind = "2dof" handles such plants')


def require_square(channels: Channels, kind: str) -> None:
    if channels.inputs > channels.outputs:
        raise DesignError(
            f'kind = "{kind}" needs one actuator for each sensor, and the rig has '
            f'{channels.inputs} for {channels.outputs}; kind = "2dof" uses spare actuators'
        )
    if channels.inputs < channels.outputs:
        raise DesignError(
            f"{channels.inputs} actuators cannot hold {channels.outputs} sensors at their "
            "setpoints, by this or any method; add an actuator or remove a sensor"
        )
