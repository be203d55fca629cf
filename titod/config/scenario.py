"""`[scenario]`."""

from titod.config.section import Section


class ScenarioSection(Section):
    pass
