"""The guards that judge the closed loop. A new set is made whenever a controller takes over."""

import math
from collections.abc import Collection

from titod.controllers.base import Controller
from titod.controllers.history import History
from titod.loop.guards.following import FollowingGuard
from titod.loop.guards.oscillation import OscillationGuard, patience
from titod.loop.guards.response import ResponseGuard
from titod.loop.settings import LoopSettings


class Watch:
    def __init__(
        self,
        settings: LoopSettings,
        controller: Controller,
        history: History,
        open_: Collection[int],
    ) -> None:
        """`open_` has the sensors whose loops are open, and which cannot follow a setpoint."""
        channels = settings.channels
        self._following = [
            FollowingGuard(settings, index)
            for index, guards in settings.sensor_guards.items()
            if guards.max_error < math.inf and index not in open_
        ]
        self._oscillation = []
        if settings.watch_oscillation:
            periods = patience(settings, controller)
            self._oscillation = [
                OscillationGuard(settings, index, periods) for index in range(channels.inputs)
            ]
        self._response = None
        if settings.watch_response and not open_:
            past_u = history.rows()[:, -channels.inputs :]
            self._response = ResponseGuard(settings, controller, past_u)

    def check(self, w: list[float], y: list[float], u: list[float], limited: bool) -> str | None:
        """The cause of a trip, or None. `limited` says that `u` is not what was asked for."""
        if self._response and (cause := self._response.check(w, y, u)):
            return cause
        for oscillation in self._oscillation:
            if cause := oscillation.check(w, y, u, limited):
                return cause
        for following in self._following:
            if cause := following.check(w, y):
                return cause
        return None
