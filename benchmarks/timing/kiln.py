"""A pottery kiln, whose losses by radiation make it far from linear."""

_ROOM = 20.0


def _glow(temperature: float) -> float:
    return ((temperature + 273) / 1000) ** 4


class Kiln:
    def __init__(self) -> None:
        self.chamber = self.probe = _ROOM

    def outputs(self) -> list[float]:
        return [self.probe]

    def advance(self, u: list[float], seconds: float) -> None:
        lost = 1.4 * (self.chamber - _ROOM) + 170 * (_glow(self.chamber) - _glow(_ROOM))
        self.chamber += seconds * (32 * u[0] - lost) / 9500
        self.probe += seconds * (self.chamber - self.probe) / 100
