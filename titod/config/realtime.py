"""`[realtime]`."""

from typing import Annotated

from pydantic import Field

from titod.config.section import Section, default, optional


class RealtimeSection(Section):
    priority: int | None = optional(
        "Run the period under SCHED_FIFO at this priority.", ge=1, le=99
    )
    cpus: list[Annotated[int, Field(ge=0, le=8191)]] | None = optional(
        "The processors that may run the period, counted from 0.", min_length=1
    )
    lock_memory: bool = default(False, "Keep the daemon's memory from being paged out.")
