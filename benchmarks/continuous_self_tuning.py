"""The continuous presets with and without `adapt`, after the plant's gain has changed.

Run as `python -m benchmarks.continuous_self_tuning`. It prints the summed IAE of the last three
of eight random setpoint steps; the gain changes just before the third.
"""

import numpy as np

from titod.config.load import load_rig
from titod.config.scenario import ScenarioEvent, ScenarioSection
from titod.hil_sim.simulation import simulate
from titod.shipped_files import shipped

STEP_SECONDS = {"2dof-continuous": 20.0, "pi-unstable": 6.0, "pi-two-inputs": 8.0}
GAINS = (0.7, 1.6)
STEPS, SCORED, NOISE = 8, 3, 0.002


def outcome(preset: str, gain: float, *, adapt: bool) -> str:
    rig, step = load_rig(shipped("config") / f"{preset}.toml"), STEP_SECONDS[preset]
    setpoints = np.random.default_rng(0).uniform(-1, 1, size=(STEPS, len(rig.sensors)))
    events = [ScenarioEvent(at=step * k, setpoint=w.tolist()) for k, w in enumerate(setpoints)]
    events.append(ScenarioEvent(at=2 * step - 1, plant={"gain": gain}))
    controller, plant = rig.require(rig.controller, "controller"), rig.require(rig.plant, "plant")
    changes = {
        "controller": controller.model_copy(update={"adapt": adapt}),
        "plant": plant.changed({"noise": NOISE}),
        "scenario": ScenarioSection(duration=STEPS * step, events=events),
    }
    run = simulate(rig.model_copy(update=changes))
    scored = run.t >= (STEPS - SCORED) * step
    return "trips" if run.trips else f"{np.abs(run.w - run.y)[scored].sum() * run.period:.3g}"


def main() -> None:
    print(f"{'preset':18}{'gain':>6}{'fixed':>8}{'adapting':>10}")
    for preset in STEP_SECONDS:
        for gain in GAINS:
            fixed, adapting = (outcome(preset, gain, adapt=adapt) for adapt in (False, True))
            print(f"{preset:18}{gain:6}{fixed:>8}{adapting:>10}", flush=True)


if __name__ == "__main__":
    main()
