"""Sixteen rigs of the kinds that stand on lab benches. Their constants are made up.

`upset` goes from 0 to 1 to apply the load.
"""

import math

from benchmarks.published.plants import OdePlant


def _root(x):
    return math.copysign(math.sqrt(abs(x)), x)


class _Sticking(OdePlant):
    """With Kano's stiction, as each actuator's band and jump."""

    stiction: tuple[tuple[float, float], ...]

    def __init__(self):
        super().__init__()
        self._stems, self._last, self._ways = list(self.u0), list(self.u0), [0] * len(self.u0)

    def advance(self, u, seconds):
        for j, (x, (band, jump)) in enumerate(zip(map(float, u), self.stiction, strict=True)):
            gap, slides = x - self._stems[j], (x - self._last[j]) * self._ways[j] > 0
            slips = slides or abs(gap) > (band + jump) / 2
            self._ways[j], self._last[j] = math.copysign(slips, gap), x
            if slips:
                self._stems[j] = x - self._ways[j] * (band - jump) / 2
        super().advance(self._stems, seconds)


class Servo(OdePlant):
    """A motor's position. Its Coulomb friction is left out of the linearisation."""

    longest_step, u0, x0, integrators, friction = 0.005, (0.0,), (0, 0, 0), (0,), 0.0

    def rates(self, x, u):
        torque = 20 * (x[2] + 0.4 * self.upset) - x[1] - self.friction * math.tanh(x[1] / 0.5)
        return [x[1], torque / 0.15, (u[0] - x[2]) / 0.01]

    def readings(self, x, u):
        return x[:1]

    def advance(self, u, seconds):
        self.friction = 8.0
        super().advance(u, seconds)


class Cone(OdePlant):
    """The level in a conical tank."""

    longest_step, u0, x0 = 2, (50.0,), (20, 40)

    def rates(self, x, u):
        net = x[1] - 8.9 * (1 + 0.08 * self.upset) * _root(x[0])
        return [net / (20 + 0.45 * x[0] ** 2), (max(u[0] - 10, 0) - x[1]) / 3]

    def readings(self, x, u):
        return x[:1]


class HotAir(OdePlant):
    """A fan and a heater in a tube; the air's speed and temperature."""

    longest_step, u0, x0, delays = 0.1, (5.0, 4.0), (2.5, 10, 32), (0, 0.3)

    def rates(self, x, u):
        cooling = 0.4 + x[0]
        return [
            (0.5 * u[0] * (1 - 0.1 * self.upset) - x[0]) / 0.8,
            (2 * u[1] ** 2 / cooling**0.8 - x[1]) * cooling**0.6 / 6,
            (22 + x[1] - x[2]) / 0.5,
        ]

    def readings(self, x, u):
        return [x[0], x[2]]


class FanAndPlate(OdePlant):
    """The angle of a hinged plate in a fan's draught."""

    longest_step, u0, x0, delays = 0.025, (5.0,), (5, 0.5, 0), (0.1,)

    def rates(self, x, u):
        push = 0.45 * (1 + 0.1 * self.upset) * (x[0] * math.cos(x[1])) ** 2
        return [(u[0] - x[0]) / 0.6, x[2], push - 25 * math.sin(x[1]) - 1.2 * x[2]]

    def readings(self, x, u):
        return [math.degrees(x[1])]


class Furnace(OdePlant):
    """Two zones that radiate. The states are the elements, the zones and the probes, in K."""

    longest_step, u0, x0 = 5, (30.0, 30.0), (800, 800, 700, 700, 700, 700)

    def rates(self, x, u):
        def radiated(hot, cold):
            return 1e-9 * (hot**4 - cold**4)

        heat = [2.5 * radiated(x[k], x[k + 2]) for k in (0, 1)]
        losses = zip((0.6 * (1 + 0.1 * self.upset), 0.7), x[2:4], strict=True)
        lost = [share * (zone - 295) + 0.6 * radiated(zone, 295) for share, zone in losses]
        across = 1.2 * radiated(x[2], x[3])
        return [
            *((15 * u[k] - heat[k]) / 150 for k in (0, 1)),
            (heat[0] - lost[0] - across) / 2000,
            (heat[1] - lost[1] + across) / 2400,
            *((x[k] - x[k + 2]) / 15 for k in (2, 3)),
        ]

    def readings(self, x, u):
        return [x[4] - 273, x[5] - 273]


class Shower(OdePlant):
    """Hot and cold equal-percentage valves with backlash; the flow and its temperature."""

    longest_step, u0, x0 = 0.25, (50.0, 50.0), (50, 50, 38, 6)
    delays, backlash = (0, 2.0), (1.5, 1.0)

    def rates(self, x, u):
        hot, cold = (15 * 20 ** (stem / 100 - 1) for stem in x[:2])
        cold *= 1 - 0.12 * self.upset
        mixing = (hot * (60 - x[2]) + cold * (15 - x[2])) / 20
        return [u[0] - x[0], u[1] - x[1], mixing, (hot + cold - x[3]) / 0.5]

    def readings(self, x, u):
        return [x[3], x[2]]


class StickyLevel(_Sticking):
    """A level that integrates, behind a valve that sticks."""

    longest_step, u0, x0, integrators = 1, (50.0,), (50, 50), (0,)
    stiction, delays = ((2.5, 1.5),), (2.0,)

    def rates(self, x, u):
        return [(x[1] - 50 - 4 * self.upset) / 100, (u[0] - x[1]) / 3]

    def readings(self, x, u):
        return x[:1]


class ClimateChamber(OdePlant):
    """A heater and a humidifier; the temperature and the relative humidity."""

    longest_step, u0, x0, delays = 5, (35.0, 30.0), (35, 35, 15, 35, 40), (5, 10)

    def rates(self, x, u):
        heater, air, vapour, probe, hygrometer = x
        saturated = 5.02 + 0.323 * air + 0.00818 * air**2 + 0.000312 * air**3
        return [
            (u[0] - heater) / 40,
            (0.4 * heater + 0.04 * u[1] - (air - 20 + 2 * self.upset)) / 400,
            (0.3 * u[1] - (vapour - 7 + 1.5 * self.upset)) / 150,
            (air - probe) / 15,
            (100 * vapour / saturated - hygrometer) / 20,
        ]

    def readings(self, x, u):
        return x[3:]


class CoupledTanks(OdePlant):
    """Two levels, with a pump for each and an orifice between them."""

    longest_step, u0, x0 = 1, (6.0, 4.0), (14, 11, 4, 2)

    def rates(self, x, u):
        across = 6 * (x[0] - x[1]) / math.sqrt(abs(x[0] - x[1]) + 0.3)
        return [
            (9 * x[2] - 6 * _root(x[0]) * (1 + 0.1 * self.upset) - across) / 32,
            (9 * x[3] - 7 * _root(x[1]) + across) / 32,
            *((max(u[k] - 2, 0) - x[k + 2]) / 1.5 for k in (0, 1)),
        ]

    def readings(self, x, u):
        return x[:2]


class Fermenter(OdePlant):
    """The stirrer's speed sets the dissolved oxygen."""

    longest_step, u0, x0, delays = 1, (500.0,), (500, 50, 50), (3.0,)

    def rates(self, x, u):
        supplied = 0.03 * (x[0] / 500) ** 2.2 * (100 - x[1])
        used = 1.5 * (1 + 0.12 * self.upset) * x[1] / (2 + abs(x[1]))
        return [(u[0] - x[0]) / 2, supplied - used, (x[1] - x[2]) / 25]

    def readings(self, x, u):
        return x[2:]


class LaserDiode(OdePlant):
    """Its power follows the current within a period, and droops as it warms."""

    longest_step, u0, x0 = 0.0005, (60.0,), (60, 6)

    def rates(self, x, u):
        return [(u[0] - x[0]) / 0.0006, (0.1 * x[0] - x[1]) / 0.4]

    def readings(self, x, u):
        return [max(0.5 * (x[0] - 22 - 1.2 * x[1]), 0) * (1 - 0.06 * self.upset)]


class Flywheel(OdePlant):
    """Its speed, against drag and dry friction."""

    longest_step, u0, x0 = 0.01, (40.0,), (40, 1500, 1500)

    def rates(self, x, u):
        braking = x[1] + 2e-4 * x[1] * abs(x[1]) + (350 + 150 * self.upset) * math.tanh(x[1] / 30)
        return [(u[0] - x[0]) / 0.03, (60 * x[0] - braking) / 2.5, (x[1] - x[2]) / 0.05]

    def readings(self, x, u):
        return x[2:]


class Cryostat(OdePlant):
    """A heater's current, on a stage whose heat capacity grows with the cube of its temperature."""

    longest_step, u0, x0 = 0.1, (40.0,), (20, 20, 20)

    def rates(self, x, u):
        net = 1e-3 * u[0] ** 2 + 0.15 * self.upset - 0.004 * (x[0] ** 2 - 16)
        return [net / (0.6 + 3e-4 * x[0] ** 3), (x[0] - x[1]) / 1.5, (x[1] - x[2]) / 0.6]

    def readings(self, x, u):
        return x[2:]


class Winder(OdePlant):
    """Two rollers; the speed of the first, and the web's tension between them."""

    longest_step, u0, x0 = 0.005, (5.0, 5.0), (1, 1, 10, 5, 5)

    def rates(self, x, u):
        pull = 0.01 * (x[2] - 10)
        return [
            (0.2 * x[3] + pull - x[0]) / 0.3,
            (0.2 * x[4] - pull - 0.03 * self.upset - x[1]) / 0.4,
            900 * (x[1] - x[0]) + (10 - x[2]) * (0.5 + x[1]),
            *((u[k] - x[k + 3]) / 0.02 for k in (0, 1)),
        ]

    def readings(self, x, u):
        return [x[0], x[2]]


class VacuumChamber(_Sticking):
    """A gas inlet and a butterfly valve that sticks; the flow and the pressure."""

    longest_step, u0, x0 = 0.1, (40.0, 30.0), (40, 30, 3, 30)
    stiction, delays = ((0, 0), (1.2, 0.5)), (0.2, 0.2)

    def rates(self, x, u):
        pumped = x[2] * (1 + 90 * (1 - math.cos(x[1] * math.pi / 200)))
        filling = (x[0] + 4 * self.upset - pumped) / 30
        return [(u[0] - x[0]) / 0.7, (u[1] - x[1]) / 0.3, filling, (x[0] - x[3]) / 0.3]

    def readings(self, x, u):
        return [x[3], x[2]]


class Blender(OdePlant):
    """Backlash, four lags, an inverse response and an analyser that saturates."""

    longest_step, u0, x0, delays, backlash = 0.5, (45.0,), (45,) * 5, (6.0,), (4.0,)

    def rates(self, x, u):
        sources = u[0], x[0], x[1] + 5 * self.upset, x[2]
        return [*((a - b) / 8 for a, b in zip(sources, x, strict=False)), (x[0] - x[4]) / 3]

    def readings(self, x, u):
        strength = 1.3 * x[3] - 0.3 * x[4]
        return [100 * strength / (strength + 45)]
