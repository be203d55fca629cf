"""Where a rig's state lives. Standard library only, because `titod ctl` must start quickly."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from titod.config.rig import RigFile

SYSTEM_RIG_FILES = Path("/etc/titod")
SYSTEM_STATE = Path("/var/lib/titod")


def state_folder(rig: "RigFile") -> Path:
    """The folder of the control socket, the saved state and `recordings/`. It may not exist."""
    return locate_state(rig.path, rig.rig.name, rig.rig.state_dir)


def service_state_folder() -> Path | None:
    """The `StateDirectory` of the systemd unit that this process runs in."""
    folders = os.environ.get("STATE_DIRECTORY")
    return Path(folders.split(":")[0]) if folders else None


def locate_state(rig_path: Path, name: str, state_dir: str | None) -> Path:
    given = None if state_dir is None else Path(os.path.expanduser(state_dir))  # noqa: PTH111
    if given is not None and given.is_absolute():
        return given
    # A service cannot write beside its rig file, so its own folder replaces a relative one.
    if of_service := service_state_folder():
        return of_service
    folder = rig_path.absolute().parent
    if folder == SYSTEM_RIG_FILES:
        return SYSTEM_STATE / rig_path.stem
    if given is not None:
        return folder / given
    of_user = Path(os.environ.get("XDG_STATE_HOME", ""))
    return (of_user if of_user.is_absolute() else Path.home() / ".local/state") / "titod" / name
