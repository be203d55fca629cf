"""`kind = "coupled-drives"`. Defaults marked "Fitted" come from `benchmarks.calibrate_drives`."""

from typing import Literal

from pydantic import Field

from titod.config.plant import PlantSection


class DrivesPlant(PlantSection):
    """Two motors, an elastic belt and a sprung jockey pulley; speed and tension out, in volts.

    Speeds are in volts of the speed sensor, and forces are per unit of one motor's inertia.
    """

    kind: Literal["coupled-drives"] = Field(description="A nonlinear belt drive with two motors.")
    belt: float = Field(
        1.0,
        ge=0.25,
        le=4,
        description="Multiplies every resonance frequency: another belt and spring.",
    )
    rectified: bool = Field(False, description="The speed sensor cannot see direction.")
    amplifier: float = Field(
        0.25, gt=0, le=100, description="Amplifier volts for each volt of an actuator."
    )
    saturation: float = Field(2.5, gt=0, le=100, description="The most amplifier volts.")
    dead_zone: float = Field(
        0.501, ge=0, description="Fitted. Below these amplifier volts a motor pulls weakly."
    )
    dead_zone_slope: float = Field(
        0.484, ge=0, le=1, description="Fitted. The share of `torque` left inside the dead zone."
    )
    torque: float = Field(
        77.9, gt=0, le=1e4, description="Fitted. A motor's force for each amplifier volt."
    )
    current_lag: float = Field(
        0.0148, ge=0.001, description="Fitted. The time constant of the motor current, in seconds."
    )
    imbalance: float = Field(
        0.05, gt=-1, lt=1, description="Motor 1 is stronger, and motor 2 weaker, by this share."
    )
    viscous_friction: float = Field(
        7.02, ge=0, le=100, description="Fitted. Of a motor, with its back EMF, per second."
    )
    dry_friction: float = Field(
        3.86, ge=0, description="Fitted. The force that a motor must overcome to turn."
    )
    windage: float = Field(
        0.25, ge=0, le=5, description="A motor's drag is this times its speed squared."
    )
    belt_stiffness: float = Field(
        104.0, gt=0, le=2000, description="Fitted. Of each of the three spans."
    )
    belt_damping: float = Field(0.67, ge=0, le=5, description="Fitted. Of each span, per second.")
    softening: float = Field(
        0.002, ge=0, description="The belt's stiffness is divided by 1 + this times speed squared."
    )
    jockey_inertia: float = Field(
        0.598, ge=0.1, description="Fitted. The jockey pulley's inertia over a motor's."
    )
    speed_lag: float = Field(
        0.0126, ge=0.001, description="Fitted. The speed sensor's time constant, in seconds."
    )
    arm_frequency: float = Field(
        12.0, gt=0, le=50, description="Of the jockey's arm on its spring alone, in rad/s."
    )
    arm_damping: float = Field(0.08, ge=0, le=1, description="The damping ratio of the arm alone.")
    arm_mobility: float = Field(
        0.5, gt=0, le=5, description="A motor's inertia over the arm's, as the belt feels them."
    )
    tension_sensor: float = Field(0.4, gt=0, description="Volts for each unit of span force.")

    def shape(self) -> tuple[int, int]:
        return 2, 2
