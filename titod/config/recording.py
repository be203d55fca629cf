"""`[recording]`."""

from titod.config.section import Section


class RecordingSection(Section):
    pass
