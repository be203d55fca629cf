"""The actuators' amplitude and rate limits."""

from titod.controllers.channels import Channels


class Limiter:
    def __init__(self, channels: Channels) -> None:
        reach = channels.u_rate * channels.period
        self._limits: list[tuple[float, float, float]] = list(
            zip(channels.u_min.tolist(), channels.u_max.tolist(), reach.tolist(), strict=True)
        )

    def limit(self, wanted: list[float], last: list[float]) -> list[float]:
        """Amplitude comes last, so it wins when a reload has narrowed the range."""
        allowed = []
        for value, before, (low, high, reach) in zip(wanted, last, self._limits, strict=True):
            if value > before + reach:
                value = before + reach
            elif value < before - reach:
                value = before - reach
            allowed.append(low if value < low else high if value > high else value)
        return allowed
