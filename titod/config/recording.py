"""`[recording]`."""

from pydantic import Field

from titod.config.section import Section


class RecordingSection(Section):
    enabled: bool = Field(
        True, description="Record every period, command and event, one file for each run."
    )
    max_megabytes: float = Field(
        1000.0,
        ge=1,
        le=1e7,
        description="The cap on all recordings of this rig. Old runs go first, then the oldest "
        "periods of the present run.",
    )
    keep_days: float = Field(
        30.0, gt=0, description="A run is deleted this many days after it ended."
    )
