"""The coupled drives.

The belt runs from motor 2 over the jockey pulley to motor 1, and straight back. With v the
speeds, e the stretch of a span beyond its pre-tension, and x the belt that the arm gives up:

    e_in' = v3 − v2 − x'      e_out' = v1 − v3 − x'      e_back' = v2 − v1      F = k(v3) e + d e'
    v1' = T1 − F_out + F_back − friction(v1)       J v3' = F_out − F_in
    v2' = T2 + F_in − F_back − friction(v2)        x'' = μ (F_in + F_out)/2 − 2ζω x' − ω² x

The sum of the torques sets the speed v3, and their difference the tension, read from x.
"""

import math
from typing import Self

import numpy as np

from titod.config.plants.drives import DrivesPlant
from titod.hil_sim.plants.process import Process
from titod.models.arrays import Array

_LONGEST_STEP = 0.005
# Radians of the fastest mode in one step; the frequency is then right to 0.2 %.
_LARGEST_TURN = 0.2


class CoupledDrives(Process):
    def __init__(self, section: DrivesPlant) -> None:
        self._section = section
        self._stiffness = section.belt_stiffness * section.belt**2
        self._arm_frequency = section.arm_frequency * section.belt
        spans = max(1 + 2 / section.jockey_inertia, 3 + section.arm_mobility)
        fastest = math.sqrt(self._stiffness * spans + self._arm_frequency**2)
        self._longest_step = min(_LONGEST_STEP, _LARGEST_TURN / fastest)
        self._torques = (0.0, 0.0)
        self._speeds = (0.0, 0.0, 0.0, 0.0)  # motor 1, motor 2, jockey, arm
        self._stretches = (0.0, 0.0, 0.0)  # in, out, arm
        self._speed_reading = 0.0

    def outputs(self) -> Array:
        section = self._section
        span_force = self._arm_frequency**2 * self._stretches[2] / section.arm_mobility
        return np.array((self._speed_reading, section.tension_sensor * span_force))

    def advance(self, u: Array, duration: float) -> None:
        first, second = u.tolist()
        share = self._section.imbalance
        steps = max(math.ceil(duration / self._longest_step - 1e-9), 1)
        wanted = (1 + share) * self._torque(first), (1 - share) * self._torque(second)
        self._integrate(*wanted, duration / steps, steps)

    def continue_from(self, earlier: Self) -> None:
        """The forces carry over, not the stretches: a stiffer belt must not snap the arm."""
        span = earlier._stiffness / self._stiffness
        arm = (earlier._arm_frequency / self._arm_frequency) ** 2
        e_in, e_out, x = earlier._stretches
        self._stretches = (e_in * span, e_out * span, x * arm)
        self._torques, self._speeds = earlier._torques, earlier._speeds
        self._speed_reading = earlier._speed_reading

    def _torque(self, volts: float) -> float:
        section = self._section
        size = min(abs(volts) * section.amplifier, section.saturation)
        lost = (1 - section.dead_zone_slope) * min(size, section.dead_zone)
        return math.copysign(section.torque * (size - lost), volts)

    def _integrate(self, wanted1: float, wanted2: float, h: float, steps: int) -> None:
        """Leapfrog, which adds no energy to a resonance. On plain floats it beats numpy here."""
        s = self._section
        t1, t2 = self._torques
        v1, v2, v3, arm_speed = self._speeds
        e_in, e_out, x = self._stretches
        reading = self._speed_reading
        half, dry, d = h / 2, s.dry_friction * h, s.belt_damping
        current_step, sensor_step = (
            -math.expm1(-half / s.current_lag),
            -math.expm1(-h / s.speed_lag),
        )
        spring, arm_drag = self._arm_frequency**2, s.arm_damping * self._arm_frequency * h
        for _ in range(steps):
            rate_in, rate_out = v3 - v2 - arm_speed, v1 - v3 - arm_speed
            e_in, e_out, x = e_in + half * rate_in, e_out + half * rate_out, x + half * arm_speed
            t1, t2 = t1 + current_step * (wanted1 - t1), t2 + current_step * (wanted2 - t2)

            k = self._stiffness / (1 + s.softening * v3 * v3)
            f_in, f_out = k * e_in + d * rate_in, k * e_out + d * rate_out
            # The belt's length is fixed, so the third span takes up what the others give.
            f_back = -k * (e_in + e_out + 2 * x) + d * (v2 - v1)
            v1 = _turn(v1, h * (t1 - f_out + f_back), half * _drag(s, v1), dry)
            v2 = _turn(v2, h * (t2 + f_in - f_back), half * _drag(s, v2), dry)
            before, v3 = v3, v3 + h * (f_out - f_in) / s.jockey_inertia
            lift = h * (s.arm_mobility * (f_in + f_out) / 2 - spring * x)
            arm_speed = (arm_speed * (1 - arm_drag) + lift) / (1 + arm_drag)

            e_in += half * (v3 - v2 - arm_speed)
            e_out += half * (v1 - v3 - arm_speed)
            x += half * arm_speed
            t1, t2 = t1 + current_step * (wanted1 - t1), t2 + current_step * (wanted2 - t2)
            sensed = (before + v3) / 2
            reading += sensor_step * ((abs(sensed) if s.rectified else sensed) - reading)
        self._torques, self._speeds = (t1, t2), (v1, v2, v3, arm_speed)
        self._stretches, self._speed_reading = (e_in, e_out, x), reading


def _drag(section: DrivesPlant, speed: float) -> float:
    return section.viscous_friction + section.windage * abs(speed)


def _turn(speed: float, push: float, drag: float, dry: float) -> float:
    """A motor's next speed. Dry friction can stop it and hold it, but never reverse it."""
    free = speed * (1 - drag) + push
    if -dry <= free <= dry:
        return 0.0
    return (free - dry if free > 0 else free + dry) / (1 + drag)
