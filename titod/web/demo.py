"""What the demo adds to the dashboard. A real rig's dashboard has none of it."""

import asyncio
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from titod.daemon.socket.protocol import Message
from titod.web.feed import RigFeed


@dataclass(frozen=True)
class DemoControl:
    """A row of buttons, of which one is pressed. The first is pressed at the start."""

    name: str
    label: str
    options: Sequence[str]
    # Carries an option out and says what happened, or raises TitodError. It runs in a thread.
    apply: Callable[[str], str]
    hint: str = ""
    news: Callable[[], str] = str  # a line under the row, which may change


class DemoPanel:
    """The buttons that are pressed, which every browser sees alike."""

    def __init__(self, controls: Sequence[DemoControl] = ()) -> None:
        self.controls = {control.name: control for control in controls}
        self.feed = RigFeed()  # replaced by that of the page which shows the panel
        self._chosen: dict[str, str | None] = {c.name: c.options[0] for c in controls}
        self._turn = asyncio.Lock()

    def offers(self, name: str, option: object) -> bool:
        return name in self.controls and option in self.controls[name].options

    async def press(self, name: str, option: str) -> str:
        """Raises TitodError."""
        async with self._turn:
            message = await asyncio.to_thread(self.controls[name].apply, option)
        self.tell(name, message, {name: option})
        return message

    def tell(self, kind: str, message: str, chosen: Mapping[str, str | None]) -> None:
        """`chosen` has the option that now holds in each row that changed; None if none fits."""
        self._chosen |= chosen
        self.feed.note(kind, message)

    def rows(self) -> list[Message]:
        return [
            {"name": name, "label": control.label, "hint": control.hint, "news": control.news()}
            | {"options": list(control.options), "chosen": self._chosen[name]}
            for name, control in self.controls.items()
        ]
