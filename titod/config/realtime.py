"""`[realtime]`."""

from titod.config.section import Section


class RealtimeSection(Section):
    pass
