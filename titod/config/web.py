"""`[web]`."""

from titod.config.section import Section


class WebSection(Section):
    pass
