"""The format of a recording: one SQLite file for each run of the daemon."""

from dataclasses import dataclass

APPLICATION_ID = int.from_bytes(b"tito")
# Version 2 has the tables of version 1. Its JSON may hold state-space models and more commands.
FORMAT_VERSION = 2
SUFFIX = ".sqlite"

# The columns of `periods` that come before w, y and u.
PERIOD_COLUMNS = ("seq", "t", "clock", "mode", "held", "answered", "skipped", "fault", "job")

Named = list[tuple[str, str]]  # channels, each with its name and its unit


@dataclass(frozen=True)
class About:
    name: str
    period: float
    started: float  # Unix time
    sensors: list[str]
    sensor_units: list[str]
    actuators: list[str]
    actuator_units: list[str]
    titod_version: str

    @property
    def signal_columns(self) -> list[str]:
        return signal_symbols(len(self.sensors), len(self.actuators))

    @property
    def channels(self) -> tuple[Named, Named]:
        """The sensors, and the actuators."""
        return (
            list(zip(self.sensors, self.sensor_units, strict=True)),
            list(zip(self.actuators, self.actuator_units, strict=True)),
        )


def signal_symbols(sensors: int, actuators: int) -> list[str]:
    counts = {"w": sensors, "y": sensors, "u": actuators}
    return [f"{letter}{n + 1}" for letter, count in counts.items() for n in range(count)]


def titled_signals(sensors: Named, actuators: Named) -> dict[str, tuple[str, str]]:
    """The name and the unit of each signal, by its symbol."""
    setpoints = [(f"{name} setpoint", unit) for name, unit in sensors]
    symbols = signal_symbols(len(sensors), len(actuators))
    return dict(zip(symbols, setpoints + sensors + actuators, strict=True))


def table_definitions(about: About) -> list[str]:
    signals = ", ".join(f"{name} REAL" for name in about.signal_columns)
    return [
        "CREATE TABLE about (key TEXT PRIMARY KEY, value TEXT NOT NULL)",
        "CREATE TABLE periods (seq INTEGER PRIMARY KEY, t REAL, clock REAL, mode TEXT,"
        f" held INTEGER, answered INTEGER, skipped INTEGER, fault TEXT, job INTEGER, {signals})",
        "CREATE TABLE commands (seq INTEGER, t REAL, name TEXT, arguments TEXT, refusal TEXT)",
        "CREATE TABLE events (seq INTEGER, t REAL, kind TEXT, message TEXT)",
        "CREATE TABLE models (seq INTEGER, t REAL, controller TEXT, state TEXT, reason TEXT,"
        " revision INTEGER, model TEXT, margins TEXT, learnt TEXT)",
        "CREATE TABLE estimates (seq INTEGER, t REAL, parameters TEXT)",
        "CREATE TABLE signals (seq INTEGER PRIMARY KEY, signals TEXT)",
        "CREATE TABLE gaps (first_seq INTEGER, last_seq INTEGER)",
    ]
