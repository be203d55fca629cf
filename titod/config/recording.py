"""`[recording]`."""

from titod.config.section import Section, default


class RecordingSection(Section):
    enabled: bool = default(True, "Record every period, command and event, one file for each run.")
    max_megabytes: float = default(
        1000.0,
        "The cap on all recordings of this rig. Old runs go first, then the oldest "
        "periods of the present run.",
        ge=1,
        le=1e7,
    )
    keep_days: float = default(30.0, "A run is deleted this many days after it ended.", gt=0)
