"""A pottery kiln: elements, a chamber and a sheathed probe. Radiation makes it far from linear."""

_ROOM = 20.0


def _glow(temperature: float) -> float:
    return ((temperature + 273) / 1000) ** 4


class Kiln:
    def __init__(self) -> None:
        self.elements = self.chamber = self.probe = _ROOM

    def outputs(self) -> list[float]:
        return [self.probe]

    def advance(self, u: list[float], seconds: float) -> None:
        for _ in range(round(seconds)):  # hot elements are too quick for longer steps
            given = 7 * (self.elements - self.chamber)
            given += 3800 * (_glow(self.elements) - _glow(self.chamber))
            lost = 1.3 * (self.chamber - _ROOM) + 170 * (_glow(self.chamber) - _glow(_ROOM))
            self.elements += (32 * u[0] - given) / 850
            self.chamber += (given - lost) / 9300
            self.probe += (self.chamber - self.probe) / 30
