"""`titod measure`: the frequency response of any running loop, with no model to go by."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from titod.commissioning import thresholds as limit
from titod.commissioning.loop_test import LoopTest
from titod.commissioning.session import Session
from titod.config.rig import RigFile
from titod.config.runtime import rig_channels
from titod.controllers.base import Controller
from titod.controllers.stages import Procedure, computed
from titod.errors import TitodError
from titod.identification.experiment.loop_response import LoopResponse, averaged
from titod.identification.experiment.multisine import SHORTEST_CYCLE, Multisine
from titod.identification.experiment.thresholds import (
    AIMED_ROOM,
    LARGEST_GROWTH,
    MAX_PERIODS,
    REST_PERIODS,
)
from titod.models.arrays import Array


@dataclass(frozen=True, eq=False)
class Measured:
    response: LoopResponse
    signal: Multisine  # the last one played
    limited: float  # the share of its periods in which an actuator met a limit


class Measurement(Session[Measured]):
    """Waits for the loop to settle, finds the signal's size and time scale, and then averages."""

    def __init__(self, rig: RigFile, law: Controller, excitation: float) -> None:
        """`excitation` bounds the signal, as a share of each actuator's range."""
        self._channels, self._excitation = rig_channels(rig), excitation
        self._test, self._progress = LoopTest(law, self._channels), (0.0, "waiting to settle")
        self._design = law.belief().applied
        super().__init__(rig, self._test)

    def progress(self) -> tuple[float, str]:
        return self._progress

    def procedure(self) -> Procedure[Measured]:
        test, channels = self._test, self._channels
        room = yield from self._actuators_room()
        test.watch_room()
        largest = np.minimum(self._excitation * channels.u_span, limit.ACTUATOR_ROOM * room)
        moves = channels.u_rate * channels.period / 2
        signal = Multisine(SHORTEST_CYCLE, limit.FIRST_SIZE * largest, moves)
        while True:
            self._progress = 0.2, f"trying a cycle of {signal.cycle} periods"
            response, played = yield from self._measure(signal, cycles=1)
            sizes = np.minimum(played.sizes * self._growth(played), largest)
            grows = (sizes > limit.WORTH_GROWING * signal.sizes).any()
            signal = replace(signal, sizes=sizes)
            if grows:
                continue
            finer = yield from computed(partial(_finer, signal, response))
            if finer is None or finer.cycle > limit.LONGEST_CYCLE:
                return (yield from self._average(signal))
            signal = finer

    def _average(self, signal: Multisine) -> Procedure[Measured]:
        """Other phases in each round, so that distortion averages out as noise does."""
        responses: list[LoopResponse] = []
        first, width = self.periods, 1.0
        while width > limit.MEASURED_BAND and self._may_go_on(len(responses), first):
            self._progress = 0.4 + 0.6 * limit.MEASURED_BAND / width, "measuring"
            response, signal = yield from self._measure(replace(signal, seed=len(responses)), 2)
            responses.append(response)
            width = yield from computed(averaged(responses).noisy_width)
        limited = float(np.mean(self._test.injection.limited[first:]))
        return Measured(averaged(responses), signal, limited)

    def _may_go_on(self, rounds: int, first: int) -> bool:
        return not rounds or (rounds < limit.MOST_ROUNDS and self.periods - first < MAX_PERIODS)

    def _measure(self, signal: Multisine, cycles: int) -> Procedure[tuple[LoopResponse, Multisine]]:
        response, played = yield from self._test.measure(signal, cycles)
        if self._design and self._design.scaling:  # as `titod design` weighs the sensors
            # With a rest band, the feedback cannot be read off lines that show only noise.
            feedback = self._design.law.feedback().at(np.exp(1j * response.angles))
            response = replace(response, scales=self._design.scaling.y, known_feedback=feedback)
        return replace(response, rise=limit.RISE_BETWEEN_LINES), played

    def _growth(self, played: Multisine) -> float:
        """That the sensors' room allows. A signal that drives an actuator to a limit is halved."""
        if np.mean(self._test.injection.limited[-played.cycle :]) > limit.MOSTLY_FREE:
            return 0.5
        return min(AIMED_ROOM / max(self._test.most_used, 1e-9), LARGEST_GROWTH)

    def _actuators_room(self) -> Procedure[Array]:
        """From where they settle to their nearer limits."""
        channels = self._channels
        while True:
            u, _ = yield from self._test.settle(REST_PERIODS)
            room = np.minimum(channels.u_max - u, u - channels.u_min)
            if (shares := room / channels.u_span).min() > limit.LEAST_ACTUATOR_ROOM:
                return room
            if self.periods > limit.PATIENCE_AT_A_LIMIT:
                raise TitodError(
                    f"{channels.actuators[shares.argmin()]} rests at a limit, where the loop is "
                    "open; choose a setpoint that it can hold"
                )


def _finer(signal: Multisine, response: LoopResponse) -> Multisine | None:
    """With lines where the `response` may hide a peak: below the slowest, or between two."""
    if not has_bandwidth(response):
        return replace(signal, cycle=2 * signal.cycle)
    return signal.refined(gaps) if (gaps := response.unresolved()).any() else None


def has_bandwidth(response: LoopResponse) -> bool:
    """Slower lines would show nothing new: the loop rejects them, or the rig has settled."""
    (gain, *_), (doubt, *_) = response.gains("S")
    (plant, radius), scales = response.matrices()["G"], response.scales[:, None]
    change, size = (np.linalg.norm(x / scales, axis=0) for x in (plant[1] - plant[0], plant[0]))
    flat = (change + np.linalg.norm(radius[0] / scales, axis=0) < limit.FLAT * size).all()
    return bool(gain + doubt < limit.BANDWIDTH_GAIN or flat)
