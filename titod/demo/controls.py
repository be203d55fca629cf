"""What can be done to the demo: by its scenario, and by the buttons of its dashboard."""

import asyncio
import threading

from titod.config.plants.drives import DrivesPlant
from titod.config.scenario import ScenarioEvent
from titod.daemon.client import Client
from titod.demo.journal import Journal
from titod.demo.rig_copy import RigCopy
from titod.errors import TitodError
from titod.hil_sim.emulator.client import EmulatorClient
from titod.hil_sim.script import describe_disturbance
from titod.support.durations import duration_text
from titod.web.demo import DemoControl, DemoPanel

_LOADS = {"none": 0.0, "light": 0.025, "heavy": 0.06}  # of the first actuator's range
_BELTS = {"normal": 1.0, "slack": 0.8, "tight": 1.25}


class Controls:
    """But for `play`, every method blocks, may be called from any thread, and raises TitodError."""

    def __init__(self, copy: RigCopy, journal: Journal) -> None:
        self._copy, self._journal = copy, journal
        self._socket = copy.emulator_socket
        self._controller = next(iter(copy.controllers))
        self._rewriting = threading.Lock()
        self.script_plays = True
        self.script_steps = False  # it has setpoints to step, and nobody has taken them over
        self.next_change: tuple[float, ScenarioEvent] | None = None
        self.panel = DemoPanel(self._buttons())

    def _buttons(self) -> list[DemoControl]:
        rig = self._copy.rig
        rows = [
            DemoControl(
                "controller",
                "Controller",
                list(self._copy.controllers),
                self._switch,
                "Rewrites the rig file and reloads it, with no bump.",
            ),
            DemoControl(
                "load", "Load", list(_LOADS), self._load, f"Works against {rig.actuators[0].name}."
            ),
            DemoControl("belt", "Belt", list(_BELTS), self._belt, "Moves the resonances."),
            DemoControl(
                "cable",
                "Cable",
                ["plugged", "pulled"],
                self._cable,
                "A short break is ridden through. After a long one: reset, then auto.",
            ),
        ]
        if rig.scenario is not None:
            hint = "What the demo does by itself."
            rows.append(
                DemoControl("script", "Script", ["on", "off"], self._script, hint, self._news)
            )
        return [row for row in rows if row.name != "belt" or isinstance(rig.plant, DrivesPlant)]

    async def play(self, event: ScenarioEvent) -> str:
        """An event of the scenario."""
        await asyncio.to_thread(self._disturb, event)
        done = ", ".join(describe_disturbance(event))
        self.panel.tell("plant", f"the demo has changed the plant: {done}", _pressed_by(event))
        return done

    def _disturb(self, event: ScenarioEvent) -> None:
        with EmulatorClient(self._socket) as emulator:
            if event.plant:
                emulator.change_plant(event.plant)
            if event.load is not None:
                emulator.set_load(event.load)

    def _script(self, state: str) -> str:
        self.script_plays = state == "on"
        return f"the script is {state}"

    def _news(self) -> str:
        if not self.script_plays:
            return "Nothing changes unless you change it."
        news = ["The demo steps the setpoints, until you set one."] * self.script_steps
        if self.next_change is not None:
            at, event = self.next_change
            left = duration_text(max(round(at - self._journal.now), 0))
            news.append(
                f"In {left} it changes the plant: {', '.join(describe_disturbance(event))}."
            )
        return " ".join(news) or "The script has nothing more to do."

    def _switch(self, name: str) -> str:
        self._journal.steered = True
        with self._rewriting, Client(self._copy.path) as daemon:
            self._copy.write(name)
            try:
                verdict = daemon.command({"reload": True})
            except TitodError:
                self._copy.write(self._controller)
                raise
            self._controller = name
        return verdict

    def _load(self, size: str) -> str:
        self._journal.steered = True
        first, *others = self._copy.rig.actuators
        amount = _LOADS[size] * (first.max - first.min)
        self._disturb(ScenarioEvent(at=0, load=[-amount] + [0.0] * len(others)))
        taken = f"{amount:g} {first.unit}".strip()
        return f"a load takes {taken} from {first.name}" if amount else "the load is off"

    def _belt(self, name: str) -> str:
        self._journal.steered = True
        self._disturb(ScenarioEvent(at=0, plant={"belt": _BELTS[name]}))
        return f"the resonances are at {100 * _BELTS[name]:g} % of normal"

    def _cable(self, state: str) -> str:
        self._journal.steered = True
        with EmulatorClient(self._socket) as emulator:
            if state == "pulled":
                emulator.inject("unplug")
            else:
                emulator.clear("unplug")
        return f"the cable is {state}"


def _pressed_by(event: ScenarioEvent) -> dict[str, str | None]:
    pressed: dict[str, str | None] = {}
    if event.plant and "belt" in event.plant:
        pressed["belt"] = {value: name for name, value in _BELTS.items()}.get(event.plant["belt"])
    if event.load is not None:
        pressed["load"] = None if any(event.load) else "none"
    return pressed
