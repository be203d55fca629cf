"""What the demo adds to the dashboard. A real rig's dashboard has none of it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class DemoControl:
    """A row of buttons, of which one is pressed. The first is pressed at the start."""

    name: str
    label: str
    options: Sequence[str]
    # Carries an option out and says what happened, or raises TitodError. It runs in a thread.
    apply: Callable[[str], str]
    hint: str = ""
