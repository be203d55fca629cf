"""`[emulator]`."""

from titod.config.section import Section


class EmulatorSection(Section):
    pass
