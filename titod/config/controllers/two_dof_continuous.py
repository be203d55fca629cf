"""`kind = "2dof-continuous"`."""

from typing import Literal

import numpy as np

from titod.config.controllers.continuous import ContinuousPolesSection
from titod.config.controllers.paper import PaperSection
from titod.config.section import required
from titod.controllers.channels import Channels
from titod.controllers.continuous.frame import loop_speed
from titod.controllers.continuous.two_dof import ContinuousTwoDof
from titod.controllers.continuous.two_dof_law import ContinuousTwoDofLaw
from titod.controllers.two_dof.paper_self_tuner import PAPER_ORDER, PaperSelfTuner, first_estimate
from titod.errors import DesignError
from titod.identification.recursive.differential import DifferentialEstimator
from titod.identification.recursive.least_squares import Forgetting
from titod.models.degrees import row_degrees
from titod.models.fraction import Fraction

# A quicker filter only amplifies what happens between the samples.
_SHORTEST_FILTER_PERIODS = 2


class ContinuousTwoDofSection(PaperSection, ContinuousPolesSection):
    kind: Literal["2dof-continuous"] = required("2DOF control with poles placed in s.")

    def method(self, channels: Channels) -> ContinuousTwoDof:
        return ContinuousTwoDof(self.roots())

    def _paper_self_tuner(self, channels: Channels, forgetting: Forgetting) -> PaperSelfTuner:
        method, first = self.method(channels), self._first_estimate(channels)
        filter_time = self._filter_time(first, channels.period)
        law = ContinuousTwoDofLaw(method.poles, first, channels)
        estimator = DifferentialEstimator(first, forgetting, channels.period, filter_time)
        return PaperSelfTuner(law, estimator, method, channels, model_given=self.model is not None)

    def _first_estimate(self, channels: Channels) -> Fraction:
        if self.delay:
            raise DesignError('the continuous self-tuner has no `delay`; use kind = "2dof"')
        if (model := self.given_model(channels)) is None:
            return first_estimate(channels.outputs, self.order or PAPER_ORDER, 0, None)
        first = self.method(channels).placed_fraction(model, channels)
        if len(set(degrees := row_degrees(first.a).tolist())) > 1:
            raise DesignError(
                f"the paper's self-tuner needs one order for every sensor, and the model has "
                f"{degrees}; give such a model, or none"
            )
        unit = np.linalg.inv(first.a[-1])
        return Fraction(unit @ first.a, unit @ first.b[: len(first.a) - 1])

    def _filter_time(self, first: Fraction, period: float) -> float:
        if self.filter_time is None:
            # The filters must be quicker than the plant, and pass what the loop excites.
            plant_poles = first.state_space().poles() if self.model else ()
            rate = max([loop_speed(self.roots(), period), *map(abs, plant_poles)])
            return max(1 / rate, _SHORTEST_FILTER_PERIODS * period)
        if self.filter_time < period:
            raise DesignError(f"`filter_time` must be at least the period, {period:g} s")
        return self.filter_time
