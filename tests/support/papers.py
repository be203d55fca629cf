"""Plants, tunings and small loops for the tests of the controller kinds."""

import tomllib

import numpy as np

from titod.config.presets import preset_text
from titod.config.rig import RigFile
from titod.config.runtime import build_core, rig_channels
from titod.hil_sim.plants.build import build_plant
from titod.hil_sim.simulation import Simulation
from titod.models.python_control import to_control
from titod.models.sampling import sampled
from titod.models.transfer import Transfer

PERIOD = 0.02
# First order, so that every kind can take it; its gain has a condition number of 10.
COUPLED = {
    "kind": "fraction",
    "domain": "s",
    "A": [[[4, 1.6], [1.2, 3]], [[1, 0], [0, 1]]],
    "B": [[[10, 12], [4, 7]]],
}
TUNINGS = {
    "2dof": {"kind": "2dof"},
    "2dof with poles": {"kind": "2dof", "poles": [0.9, 0.85]},
    "2dof-continuous": {"kind": "2dof-continuous", "poles": [-6]},
    "1dof": {"kind": "1dof", "poles": [-6]},
    "generalised-pi": {"kind": "generalised-pi", "m": 6},
    "youla": {"kind": "youla"},
    "sequential": {"kind": "sequential"},
    "gmvc": {"kind": "gmvc"},
    "gmvc 2dof": {"kind": "gmvc", "form": "2dof"},
    "pid": {"kind": "pid", "kp": 1, "ki": 5, "decoupler": "model"},
}


def rig_data(controller, plant=COUPLED, period=PERIOD, limit=10, size=2):
    """A rig file's tables. The controller's model is the plant, unless it has its own or None."""
    registers = [{"register": 2 * index, "type": "float32"} for index in range(size)]
    limits = {"min": -limit, "max": limit, "safe": 0}
    controller = {"model": plant} | controller
    return {
        "rig": {"name": "kinds", "period": period, "start_mode": "auto"},
        "actuators": [{"name": f"u{j}", "modbus": x} | limits for j, x in enumerate(registers, 1)],
        "sensors": [{"name": f"y{i}", "modbus": x} for i, x in enumerate(registers, 1)],
        "controller": {key: value for key, value in controller.items() if value is not None},
        "plant": plant,
    }


def preset_data(name, **controller):
    """A preset's tables with these [controller] keys changed; None removes one."""
    data = tomllib.loads(preset_text(name))
    merged = data["controller"] | controller
    data["controller"] = {key: value for key, value in merged.items() if value is not None}
    return data


def design_of(data):
    rig = RigFile.model_validate(data)
    return rig.controller.design(rig_channels(rig))


def simulation_of(data):
    rig = RigFile.model_validate(data)
    return Simulation(build_core(rig), build_plant(rig))


def transfer(num, den, delay=None):
    shape = len(num), len(num[0])
    return Transfer(num, den, np.zeros(shape) if delay is None else np.array(delay, dtype=float))


def random_transfer(seed, size=2, longest_delay=0.0):
    """Stable, with one or two lags on each path, and often with unstable zeros."""
    random = np.random.default_rng(seed)
    gain = np.linalg.qr(random.normal(size=(size, size)))[0] * random.uniform(0.5, 2, size)
    num = [[[0.0] for _ in range(size)] for _ in range(size)]
    den = [[[1.0] for _ in range(size)] for _ in range(size)]
    for i, j in np.ndindex(size, size):
        lags = random.uniform(1, 8, random.integers(1, 3))
        lead = [random.uniform(-3, 3), 1] if len(lags) == 2 and random.random() < 0.5 else [1]
        num[i][j] = (gain[i, j] * np.array(lead)).tolist()
        den[i][j] = (lags.prod() * np.poly(-1 / lags)).tolist()
    return transfer(num, den, random.uniform(0, longest_delay, (size, size)))


def loop_response(design, model, frequencies):
    """From w to y, and from a disturbance at the outputs to y."""
    plant, p = sampled(model, design.law.period).response(frequencies), model.outputs
    law = design.law.system().response(frequencies)
    sensitivity = np.linalg.inv(np.eye(p) - plant @ law[:, :, p:])
    return sensitivity @ plant @ law[:, :, :p], sensitivity


def loop_steps(design, model, samples):
    """The response to a step in each setpoint, by python-control: [sample][sensor][setpoint]."""
    import control

    p = model.outputs
    forward = to_control(sampled(model, design.law.period)) * to_control(design.law.system())
    loop = control.feedback(forward, np.eye(2 * p)[:, p:], sign=1)[:, :p]
    steps = control.step_response(loop, np.arange(samples) * design.law.period, squeeze=False)
    return steps.outputs.transpose(2, 0, 1)


def assert_among(expected, found, tolerance):
    """Each expected root has one of its own among those found."""
    left = list(found)
    for root in expected:
        nearest = min(left, key=lambda other, root=root: abs(other - root))
        assert abs(nearest - root) <= tolerance, f"{root} is not among {np.round(found, 5)}"
        left.remove(nearest)


def pairs(*roots):
    """These roots, and the conjugates of the complex ones."""
    return [*roots, *(root.conjugate() for root in roots if root.imag)]
