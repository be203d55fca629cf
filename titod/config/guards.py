"""`[guards]`: when a fault is ridden through and when it trips the rig."""

from pydantic import Field

from titod.config.section import Section


class GuardsSection(Section):
    max_missed: int = Field(
        10, ge=0, description="Bad periods in a row that are ridden through on held outputs."
    )
