"""`[rig]`."""

from typing import Literal

from titod.config.section import Section, default, optional, required


class RigSection(Section):
    name: str = required(
        "Names MQTT topics and the state folder: ASCII letters, digits, _ . and -.",
        pattern=r"^[A-Za-z0-9][A-Za-z0-9_.-]{0,63}$",
    )
    period: float = required("The sampling period, in seconds.", ge=0.0005, le=86400)
    start_mode: Literal["safe", "manual", "auto"] = default("safe", "The mode after a clean start.")
    watch: bool = default(
        False, "Never write to any device, whatever the command, as in `titod watch`."
    )
    keep_setpoints: bool = default(False, "Start with the setpoints that the last run ended with.")
    programme_dir: str = default(
        "programmes", "The folder of programmes that can be started by name."
    )
    state_dir: str | None = optional(
        "The folder for the control socket, the learnt model and recordings."
    )
