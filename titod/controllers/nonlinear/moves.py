"""Keeps a rig's large moves, and how well they were tracked."""

from collections import deque

import numpy as np

from titod.controllers.channels import Channels
from titod.controllers.scaling import sensor_spans
from titod.identification.batch.responses import pulse_response
from titod.identification.nonlinear import thresholds as limit
from titod.models.arrays import Array
from titod.models.statespace import StateSpace


class MoveRecord:
    """The rows around large moves of the setpoints, in pieces of equal length."""

    def __init__(self, model: StateSpace, channels: Channels) -> None:
        pulses = np.abs(pulse_response(model, 4 * limit.PIECE_ROWS[1])).sum(axis=2)
        lags = np.arange(len(pulses)) @ pulses / np.maximum(pulses.sum(axis=0), 1e-300)
        self.length = int(np.clip(lags.max(), *limit.PIECE_ROWS))
        self._large = limit.LARGE_MOVE * sensor_spans(model, channels)
        # Each is a piece's number, and its rows of [u, y].
        self.pieces: deque[tuple[int, Array]] = deque(maxlen=limit.KEPT_ROWS // self.length)
        self.unseen = 0  # pieces since the last review
        self._rows: list[tuple[Array, Array, Array]] = []
        # Of each piece in a large move: its control error, and the setpoints' fastest change.
        self._tracked: deque[tuple[float, float]] = deque(maxlen=self.pieces.maxlen)
        self._latest, self._last_aims = (0.0, 0.0), np.zeros((0, channels.outputs))
        self._before: list[tuple[int, Array]] = []
        self._anchor: Array | None = None  # the setpoints after the last large move
        self._number = self._wanted = 0

    @property
    def is_due(self) -> bool:
        return self.unseen >= limit.MOST_UNSEEN or (self.unseen > 0 and not self._wanted)

    def add(self, w: Array, y: Array, u: Array) -> bool:
        """Whether this row ends a piece."""
        self._rows.append((u, y, w))
        if len(self._rows) < self.length:
            return False
        u, y, aims = map(np.array, zip(*self._rows, strict=True))
        # The piece before counts too, as the error of a step outlasts its own piece.
        changes, self._last_aims = np.diff(np.vstack([self._last_aims, aims]), axis=0), aims
        self._latest = np.abs((aims - y) / self._large).sum(), np.abs(changes / self._large).max()
        piece, self._rows = (self._number, np.hstack([u, y])), []
        self._number += 1
        anchor = self._anchor = y[0] if self._anchor is None else self._anchor
        if (np.abs(w - anchor) > self._large).any():
            self._anchor, self._wanted = w, limit.PIECES_AFTER + 1
        elif self._wanted and (np.ptp(y, axis=0) > self._large).any():
            self._wanted = max(self._wanted, 2)
        if self._wanted:
            self.pieces += [*self._before, piece]
            self._tracked.append(self._latest)
            self._before, self._wanted, self.unseen = [], self._wanted - 1, self.unseen + 1
        else:
            self._before = [piece]
        return True

    def worst_tracking(self) -> Array:
        """The largest error of a kept piece, and the fastest change of the setpoints."""
        return np.asarray(np.max(self._tracked, axis=0))

    def tracks_worse(self, than: Array) -> bool:
        """Whether the latest piece is clearly worse than that, allowing for a faster move."""
        error, speed = self._latest / np.maximum(than, 1e-12)
        return bool(error > limit.WORSE_TRACKING * max(speed, 1.0))

    def miss(self) -> None:
        if 0 < len(self._rows) < self.length - 1:
            self._rows.append(self._rows[-1])

    def interrupt(self) -> None:
        self._rows, self._before, self._anchor = [], [], None
        self._number, self._wanted = self._number + 1, 0
