"""`kind = "python"`: a class in the user's own file."""

import hashlib
import json
from typing import Any, Literal

from titod.config.channels import Actuator
from titod.config.drivers.blocking import BlockingSection
from titod.config.section import PythonSourceText, Section, default, required
from titod.config.view import RigView
from titod.drivers.blocking.user_class import UserClassSettings
from titod.errors import InputError
from titod.support.user_code import PythonSource


class PythonDeviceSection(BlockingSection):
    kind: Literal["python"] = required("Your own class, with `read` and `write`.")
    source: PythonSourceText = required('The file and the class in it, as in "my_daq.py:Card".')
    options: dict[str, Any] = default(dict, "Keyword arguments for the class.")

    def has_enable(self) -> bool:
        return True  # unknown until the class is loaded

    def own_readback(self, actuator: Actuator) -> dict[str, Section]:
        return {}  # `read` gives it by name

    def address(self, rig: RigView) -> str:
        """The options tell two devices of one class apart. They may hold secrets."""
        source = PythonSource.parse(self.source, lambda path: rig.resolve(path).resolve())
        if not self.options:
            return str(source)
        digest = hashlib.sha256(json.dumps(self.options, sort_keys=True, default=str).encode())
        return f"{source} #{digest.hexdigest()[:6]}"

    def settings(self, rig: RigView) -> UserClassSettings:
        """The file is not run here, because that may touch the hardware."""
        source = PythonSource.parse(self.source, rig.resolve)
        if not source.path.is_file():
            raise InputError(f"there is no file {source.path}; correct `source`")
        sensors, actuators = (
            tuple(c.name for c in group) for group in (rig.sensors, rig.actuators)
        )
        return UserClassSettings(source, self.options, sensors, actuators)
