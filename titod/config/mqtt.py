"""`[mqtt]`."""

from titod.config.section import Section


class MqttSection(Section):
    pass
