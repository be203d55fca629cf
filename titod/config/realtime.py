"""`[realtime]`."""

from typing import Annotated

from pydantic import Field

from titod.config.section import Section


class RealtimeSection(Section):
    priority: int | None = Field(
        None, ge=1, le=99, description="Run the period under SCHED_FIFO at this priority."
    )
    cpus: list[Annotated[int, Field(ge=0, le=8191)]] | None = Field(
        None, min_length=1, description="The processors that may run the period, counted from 0."
    )
    lock_memory: bool = Field(False, description="Keep the daemon's memory from being paged out.")
