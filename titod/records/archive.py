"""A rig's recordings as one history, across restarts and on the clock."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from titod.errors import InputError
from titod.models.arrays import Array
from titod.records import summaries
from titod.records.folder import last_written
from titod.records.layout import About, Named
from titod.records.recording import Recording, find_recordings, open_recording
from titod.records.run import Run, RunEvent, joined
from titod.records.span import Span, clock_text

_PERIODS_AT_ONCE = 100_000
# A clock that leaps further was set, or the computer slept. Less is the timer's jitter.
_LEAP_SECONDS = 2.0
_GAP_SPACINGS = 10


class Piece(NamedTuple):
    """The part of one recording that lies in the span."""

    path: Path
    about: About
    first: int  # seq
    last: int
    span: Span  # the clock of those two periods
    finished: bool

    @classmethod
    def of(cls, recording: Recording, first: int, last: int) -> "Piece | None":
        if (ends := recording.ends(first, last)) is None:
            return None
        (first, start), (last, end) = ends
        span = Span(start, end)
        return cls(recording.path, recording.about, first, last, span, recording.finished)


class Gap(NamedTuple):
    start: float  # Unix time
    end: float
    cause: str


@dataclass
class Archive:
    """Has the channels of its last recording. Its `t` is the first one's, and goes on rising."""

    source: Path
    pieces: list[Piece]
    span: Span = field(default_factory=Span)
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, source: Path, stretch: tuple[float, float] | Span) -> "Archive":
        """A plain pair is two values of `t` in the newest recording. Raises InputError."""
        if isinstance(stretch, Span):
            return cls.of_span(source, stretch)
        start, end = stretch
        with open_recording(source) as recording:
            piece = Piece.of(recording, recording.seq_at(start), recording.seq_at(end) - 1)
        if piece is None:
            where = f"from t = {max(start, 0):g} to {end:g}"
            raise InputError(f"{recording.path} has no periods {where}; check --start and --end")
        return cls(piece.path, [piece])

    @classmethod
    def of_span(cls, source: Path, span: Span) -> "Archive":
        """`source` is a recording, a folder or a rig file. Raises InputError."""
        archive, paths = cls(source, [], span), find_recordings(source)
        for path in paths:
            try:
                if last_written(path) >= span.start - _LEAP_SECONDS:
                    with open_recording(path) as recording:
                        first, after = map(recording.seq_at_clock, span)
                        archive.pieces += filter(None, [Piece.of(recording, first, after - 1)])
            except InputError as error:
                if len(paths) == 1:
                    raise
                archive.warnings.append(f"A recording is left out: {error}.")
        if not archive.pieces:
            ends = zip(("from", "to"), span, strict=True)
            stretch = " ".join(f"{word} {clock_text(x)}" for word, x in ends if math.isfinite(x))
            raise InputError(f"nothing was recorded {stretch}".rstrip())
        archive.pieces.sort(key=lambda piece: piece.span.start)
        if any(piece.about.channels != archive.about.channels for piece in archive.pieces):
            archive.warnings.append("The channels changed in this span; the latest are shown.")
        return archive

    @property
    def about(self) -> About:
        return self.pieces[-1].about

    @property
    def periods(self) -> int:
        return sum(piece.last - piece.first + 1 for piece in self.pieces)

    @property
    def origin(self) -> float:
        """The Unix time at which `t` is 0."""
        first = self.pieces[0]
        return first.span.start - first.first * first.about.period

    def parts(self, block: int = 1) -> Iterator[Run]:
        """In order. With `block`, each so many periods give two rows: their lows and highs."""
        timeline = _Timeline(self.origin)
        for piece, recording in self._opened():
            timeline.begin(piece)
            size = _PERIODS_AT_ONCE if block == 1 else piece.last + 1
            for first in range(piece.first, piece.last + 1, size):
                last = min(first + size - 1, piece.last)
                if block == 1:
                    run = recording.rows(first, last)
                else:
                    run, complete = recording.outline(first, last, block)
                    if not complete and _SAMPLED not in self.warnings:
                        self.warnings.append(_SAMPLED)
                if len(run.t):
                    yield self._with_latest_channels(timeline.place(run), piece.about)

    def run(self, most_rows: float = math.inf) -> tuple[Run, int]:
        """With about `most_rows` rows at most, and how many periods each two rows stand for."""
        block = 1 if self.periods <= most_rows else math.ceil(2 * self.periods / most_rows)
        if block > summaries.BLOCK // 2:  # nearly as fine, and far quicker
            block = max(block, summaries.BLOCK)
        return joined(list(self.parts(block))), block

    def earlier_events(self, kind: str) -> list[RunEvent]:
        """Those of the first recording from before the span."""
        with open_recording(self.pieces[0].path) as recording:
            return recording.events(kind, before=self.pieces[0].first)

    def worst_errors(self, groups: Sequence[Sequence[Span]]) -> list[Array]:
        """For each group of spans, the largest |w − y| of each sensor in auto mode, or NaN."""
        wanted = self.about.channels[0]
        worst = np.full((len(groups), len(wanted)), np.nan)
        for piece, recording in self._opened():
            for row, spans in zip(worst, groups, strict=True):
                for span in spans:
                    first, after = map(recording.seq_at_clock, span)
                    errors = recording.worst_errors(first, after - 1)[None]
                    row[:] = np.fmax(row, _columns(errors, piece.about.channels[0], wanted))
        return list(worst)

    def lost_periods(self) -> int:
        """To the size cap or the disk, in the whole of these recordings."""
        gaps = (gap for _, recording in self._opened() for gap in recording.gaps())
        return sum(last - first + 1 for first, last in gaps)

    def signal_names(self) -> list[str]:
        """Of all that users' laws have published."""
        names: dict[str, None] = {}
        for piece, recording in self._opened():
            for _, signals in recording.signals(piece.first, piece.last):
                names |= dict.fromkeys(signals)
        return list(names)

    def restarts(self) -> list[Gap]:
        causes = {True: "the daemon was not running", False: "the daemon had died"}
        return [Gap(a.span.end, b.span.start, causes[a.finished]) for a, b in pairwise(self.pieces)]

    def gaps(self, run: Run, block: int, now: float) -> list[Gap]:
        """Where the span has no periods. `run` and `block` are what `run()` gave."""
        pieces, clock = self.pieces, run.clock
        assert clock is not None
        period = max(piece.about.period for piece in pieces)
        least = max(_GAP_SPACINGS * period, _LEAP_SECONDS)
        gaps = self.restarts()
        if pieces[0].span.start - self.span.start > least and math.isfinite(self.span.start):
            gaps.append(Gap(self.span.start, pieces[0].span.start, "nothing was recorded"))
        # Two rows of one block may be far apart, so only those of different blocks count.
        rows = np.arange(len(clock) - 1) if block == 1 else np.arange(1, len(clock) - 1, 2)
        spacing = least if _SAMPLED not in self.warnings else max(least, 3 * block * period)
        leaps = rows[clock[rows + 1] - clock[rows] > spacing]
        for piece in pieces:
            gaps += [
                Gap(float(clock[row]), float(clock[row + 1]), "periods were lost")
                for row in leaps
                if piece.span.start <= clock[row] and clock[row + 1] <= piece.span.end
            ]
        end = min(self.span.end, now)
        if self.span != Span() and end - pieces[-1].span.end > 3 * least:
            gaps.append(Gap(pieces[-1].span.end, end, "nothing was recorded"))
        return sorted(gaps)

    def _opened(self) -> Iterator[tuple[Piece, Recording]]:
        for piece in self.pieces:
            with open_recording(piece.path) as recording:
                yield piece, recording

    def _with_latest_channels(self, run: Run, about: About) -> Run:
        (sensors, actuators), wanted = about.channels, self.about.channels
        if (sensors, actuators) == wanted:
            return run
        w, y = (_columns(x, sensors, wanted[0]) for x in (run.w, run.y))
        return replace(run, w=w, y=y, u=_columns(run.u, actuators, wanted[1]))


_SAMPLED = "An older recording is only sampled at this length, so a short peak may be missing."


def _columns(values: Array, given: Named, wanted: Named) -> Array:
    absent = np.full(len(values), np.nan)
    return np.column_stack([values[:, given.index(x)] if x in given else absent for x in wanted])


class _Timeline:
    """Shifts each recording's evenly spaced `t` so that it follows the clock, and never falls."""

    def __init__(self, origin: float) -> None:
        self._origin = origin
        self._shift = self._lead = 0.0  # what is added to t; how far the clock is ahead of it
        self._last: float | None = None

    def begin(self, piece: Piece) -> None:
        t = piece.first * piece.about.period
        self._lead = piece.span.start - t
        if self._last is not None:
            self._shift = max(self._lead - self._origin, self._last + piece.about.period - t)

    def place(self, run: Run) -> Run:
        assert run.clock is not None
        lead = run.clock - run.t
        leaps = np.diff(lead, prepend=self._lead)
        shift = self._shift + np.cumsum(np.where(leaps > _LEAP_SECONDS, leaps, 0))
        self._lead, self._shift, self._last = lead[-1], shift[-1], run.t[-1] + shift[-1]
        rows = np.maximum(np.searchsorted(run.t, [e.t for e in run.events], side="right") - 1, 0)
        events = [
            e._replace(t=e.t + x) for e, x in zip(run.events, shift[rows].tolist(), strict=True)
        ]
        return replace(run, t=run.t + shift, events=events)
