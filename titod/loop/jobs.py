"""A controller's slow work, as the daemon, the simulator and replay all run it."""

from titod.controllers.base import Job


def outcome(job: Job) -> object:
    """The job's result, or the exception that it ended with."""
    try:
        return job()
    except Exception as error:  # noqa: BLE001 - the controller that asked is the one to judge it
        return error
