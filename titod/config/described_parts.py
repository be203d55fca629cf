"""The parts of a `[controller]`, in words and as lines to draw."""

from titod.config.controllers.base import ControllerSection
from titod.config.controllers.two_dof import TwoDofSection
from titod.config.rig import RigFile
from titod.config.runtime import rig_channels
from titod.controllers.base import Learnt
from titod.models.nonlinear.description import Drawing, described
from titod.models.nonlinear.parts import Parts


def rig_parts(
    rig: RigFile, section: ControllerSection | None, learnt: Learnt | None = None
) -> list[Drawing]:
    """In the rig's units. Those `learnt` in use replace the fitted ones. Raises DesignError."""
    if not isinstance(section, TwoDofSection):
        return []
    channels = rig_channels(rig)
    names = channels.actuators, channels.sensors
    parts, declared = section.all_parts(channels), section.declared_parts(channels)
    if learnt and "refined" in learnt.parts:
        parts = Parts.from_table(learnt.parts["refined"], *names) | declared
    given = {x.text for x in described(declared, *names, channels.units)}
    return [
        x._replace(text=x.text + " (as declared)" * (x.text in given))
        for x in described(parts, *names, channels.units)
    ]
