"""`kind = "coupled-drives"`. Defaults marked "Fitted" come from `benchmarks.calibrate_drives`."""

from typing import Literal

from titod.config.plant import PlantSection
from titod.config.section import default, required


class DrivesPlant(PlantSection):
    """Two motors, an elastic belt and a sprung jockey pulley; speed and tension out, in volts.

    Speeds are in volts of the speed sensor, and forces are per unit of one motor's inertia.
    """

    kind: Literal["coupled-drives"] = required("A nonlinear belt drive with two motors.")
    belt: float = default(
        1.0, "Multiplies every resonance frequency: another belt and spring.", ge=0.25, le=4
    )
    rectified: bool = default(False, "The speed sensor cannot see direction.")
    amplifier: float = default(0.25, "Amplifier volts for each volt of an actuator.", gt=0, le=100)
    saturation: float = default(2.5, "The most amplifier volts.", gt=0, le=100)
    dead_zone: float = default(
        0.501, "Fitted. Below these amplifier volts a motor pulls weakly.", ge=0
    )
    dead_zone_slope: float = default(
        0.484, "Fitted. The share of `torque` left inside the dead zone.", ge=0, le=1
    )
    torque: float = default(77.9, "Fitted. A motor's force for each amplifier volt.", gt=0, le=1e4)
    current_lag: float = default(
        0.0148, "Fitted. The time constant of the motor current, in seconds.", ge=0.001
    )
    imbalance: float = default(
        0.05, "Motor 1 is stronger, and motor 2 weaker, by this share.", gt=-1, lt=1
    )
    viscous_friction: float = default(
        7.02, "Fitted. Of a motor, with its back EMF, per second.", ge=0, le=100
    )
    dry_friction: float = default(
        3.86, "Fitted. The force that a motor must overcome to turn.", ge=0
    )
    windage: float = default(0.25, "A motor's drag is this times its speed squared.", ge=0, le=5)
    belt_stiffness: float = default(104.0, "Fitted. Of each of the three spans.", gt=0, le=2000)
    belt_damping: float = default(0.67, "Fitted. Of each span, per second.", ge=0, le=5)
    softening: float = default(
        0.002, "The belt's stiffness is divided by 1 + this times speed squared.", ge=0
    )
    jockey_inertia: float = default(
        0.598, "Fitted. The jockey pulley's inertia over a motor's.", ge=0.1
    )
    speed_lag: float = default(
        0.0126, "Fitted. The speed sensor's time constant, in seconds.", ge=0.001
    )
    arm_frequency: float = default(
        12.0, "Of the jockey's arm on its spring alone, in rad/s.", gt=0, le=50
    )
    arm_damping: float = default(0.08, "The damping ratio of the arm alone.", ge=0, le=1)
    arm_mobility: float = default(
        0.5, "A motor's inertia over the arm's, as the belt feels them.", gt=0, le=5
    )
    tension_sensor: float = default(0.4, "Volts for each unit of span force.", gt=0)

    def shape(self) -> tuple[int, int]:
        return 2, 2
