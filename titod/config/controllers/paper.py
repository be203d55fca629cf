"""`supervision`, the key of the two kinds that can run as Kubalčík and Bobál's self-tuner."""

from abc import abstractmethod
from typing import Literal

from titod.config.controllers.adaptive import AdaptiveSection
from titod.config.section import KeyProblem, default
from titod.controllers.base import Controller, Learnt
from titod.controllers.channels import Channels
from titod.controllers.two_dof.paper_self_tuner import PaperSelfTuner
from titod.errors import DesignError
from titod.identification.recursive.least_squares import USUAL_RHO, Forgetting


class PaperSection(AdaptiveSection):
    supervision: Literal["on", "off"] = default(
        "on",
        "With `adapt` and given poles: off runs Kubalčík and Bobál's self-tuner as "
        "printed, in which every estimate drives the rig unchecked.",
    )

    @property
    def unsupervised(self) -> bool:
        return self.adapt and self.supervision == "off"

    def check_keys(self) -> None:
        given = self.model_fields_set
        if self.supervision == "off" and "adapt" not in given:
            raise KeyProblem("has no effect without adapt = true; add that", "supervision")
        if self.unsupervised and (idle := {"excitation", "points", "probe"} & given):
            raise KeyProblem('has no effect with supervision = "off"; remove it', min(idle))
        if self.unsupervised and self.model is not None and (idle := {"order", "delay"} & given):
            raise KeyProblem(
                'has no effect: with supervision = "off" the model sets it; remove one', min(idle)
            )

    def build(self, channels: Channels, learnt: Learnt | None = None) -> Controller:
        if not self.unsupervised:
            return super().build(channels, learnt)
        if channels.inputs != channels.outputs:
            raise DesignError(
                f"the paper's self-tuner needs one actuator for each sensor, and the rig has "
                f'{channels.inputs} for {channels.outputs}; remove supervision = "off"'
            )
        rho = self.forgetting_rho if "forgetting_rho" in self.model_fields_set else USUAL_RHO
        forgetting = Forgetting(self.forgetting, self.forgetting_factor, rho)
        return self._paper_self_tuner(channels, forgetting)

    @abstractmethod
    def _paper_self_tuner(self, channels: Channels, forgetting: Forgetting) -> PaperSelfTuner: ...
