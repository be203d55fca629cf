"""Puts periods into a recording. Every call may wait for the disk."""

import dataclasses
import json
import math
import sqlite3
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from titod.config.model import model_table
from titod.controllers.base import Learnt
from titod.loop.messages import Command, Record, Sample
from titod.models.sampling import Model
from titod.records import summaries
from titod.records.commands import command_to_json, learnt_to_json
from titod.records.layout import (
    APPLICATION_ID,
    FORMAT_VERSION,
    PERIOD_COLUMNS,
    About,
    table_definitions,
)

# SQLite lets go of the GIL while it runs a statement. Rows are prepared this many at a time, so
# the period never waits for more than some tens of microseconds.
_ROWS_PER_STATEMENT = 16
_PAGE_BYTES = 4096
_SKIPPED = PERIOD_COLUMNS.index("skipped")
# Little is deleted at a time, so that the next commit is never held up for long.
_TRIM_SHARE = 0.05
_TRIM_PERIODS = 20_000


class Period(NamedTuple):
    """Plain values, since the writer needs the interpreter for whatever it converts or frees."""

    row: tuple[Any, ...]  # of `periods`
    commands: Sequence[Command]
    record: Record | None  # only if there is more to write than the row

    @classmethod
    def of(cls, sample: Sample, commands: Sequence[Command], record: Record) -> "Period":
        answered, fault = sample.y is not None, sample.fault and _storable(sample.fault)
        row = (
            *(record.seq, record.t, time.time(), str(record.mode), int(record.held)),
            *(int(answered), sample.skipped, fault, record.job and record.job.number),
            *record.w.tolist(),
            *record.y.tolist(),  # SQLite stores NaN as NULL
            *record.u.tolist(),
        )
        has_more = commands or record.events or record.signals
        return cls(row, tuple(commands), record if has_more else None)


class Insertion(NamedTuple):
    """A row of any other table. The writer puts the `objects` into its last columns, as JSON."""

    table: str
    values: Sequence[object]
    objects: Sequence[object] = ()


class Writer:
    """Raises sqlite3.Error. What a failed call had written is rolled back."""

    def __init__(self, path: Path, about: About, start: Mapping[str, object]) -> None:
        self.path = path
        self._row = f"({','.join('?' * (len(PERIOD_COLUMNS) + len(about.signal_columns)))})"
        self._last_seq = -1
        self._log_pages: int | None = None
        self._summarise = (
            f"INSERT INTO summaries {summaries.query(about, 'periods', summaries.BLOCK)}"
        )
        self._db = sqlite3.connect(path, isolation_level=None, timeout=1)
        try:
            self._create(about, start)
        except sqlite3.Error:
            self._db.close()
            raise

    def append(self, entries: Sequence[Period | Insertion], pause: float) -> None:
        """`pause` is the seconds to sleep after each few rows, which leaves the GIL to others."""
        periods = [entry for entry in entries if isinstance(entry, Period)]
        last_seq = self._last_seq
        with self._transaction():
            for first in range(0, len(periods), _ROWS_PER_STATEMENT):
                last_seq = self._add_periods(periods[first : first + _ROWS_PER_STATEMENT], last_seq)
                time.sleep(pause)
            begun, done = (
                seq + 1 - (seq + 1) % summaries.BLOCK for seq in (self._last_seq, last_seq)
            )
            if done > begun:
                self._db.execute(self._summarise, (begun, done - 1))
            for entry in entries:
                if isinstance(entry, Insertion):
                    texts = (json.dumps(each, default=_for_json) for each in entry.objects)
                    self._insert(entry.table, *entry.values, *texts)
                elif entry.record is not None:
                    self._add_happenings(entry.commands, entry.record)
        self._last_seq = last_seq

    def keep_within(self, limit: float) -> bool:
        """Deletes some of the oldest periods if the file is over `limit` bytes; True if it did."""
        log_pages = int(min(1000, limit / 10 / _PAGE_BYTES))
        if log_pages != self._log_pages:
            self._db.execute(f"PRAGMA wal_autocheckpoint = {log_pages}")
            self._db.execute(f"PRAGMA journal_size_limit = {log_pages * _PAGE_BYTES}")
            self._log_pages = log_pages
        pages, present = limit / _PAGE_BYTES - 2 * log_pages, self._number("PRAGMA page_count")
        if present > pages and present - self._number("PRAGMA freelist_count") > pages:
            return self._trim()
        if present > pages + log_pages:  # the cap has been lowered
            self._db.executescript("PRAGMA incremental_vacuum(1000)")
        return False

    def sync(self) -> None:
        """What is committed survives a killed process; this makes it survive a power cut."""
        self._db.execute("PRAGMA wal_checkpoint(PASSIVE)")

    def finish(self, last_seq: int) -> None:
        """Marks the run as ended well, and leaves one file that can be copied or made read-only."""
        try:
            with self._transaction():
                if last_seq > self._last_seq:
                    self._insert("gaps", self._last_seq + 1, last_seq)
                self._insert("about", "finished", "true")
            self._db.execute("PRAGMA busy_timeout = 0")
            self._db.execute("PRAGMA journal_mode = DELETE")
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:  # a reader has it open
                raise
        finally:
            self._db.close()

    def abandon(self) -> None:
        self._db.close()

    def _create(self, about: About, start: Mapping[str, object]) -> None:
        for pragma in (
            f"page_size = {_PAGE_BYTES}",
            "auto_vacuum = INCREMENTAL",
            "synchronous = OFF",  # an empty file has nothing to lose
            "journal_mode = WAL",
            "synchronous = NORMAL",
            "secure_delete = FAST",
            "cache_size = -256",  # kilobytes; rows are only appended, so old pages are not needed
        ):
            self._db.execute(f"PRAGMA {pragma}")
        with self._transaction():
            self._db.execute(f"PRAGMA application_id = {APPLICATION_ID}")
            self._db.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
            for definition in (*table_definitions(about), summaries.definition(about)):
                self._db.execute(definition)
            for key, value in {**dataclasses.asdict(about), **start}.items():
                self._insert("about", key, json.dumps(value))

    def _add_periods(self, periods: Sequence[Period], last_seq: int) -> int:
        values: list[object] = []
        published = []
        for row, _, record in periods:
            if (due := row[0] - row[_SKIPPED]) > last_seq + 1:
                self._insert("gaps", last_seq + 1, due - 1)
            last_seq = row[0]
            values += row
            if record is not None and record.signals:
                published.append((last_seq, json.dumps(record.signals)))
        rows = ",".join([self._row] * len(periods))
        self._db.execute(f"INSERT INTO periods VALUES {rows}", values)
        if published:
            self._db.executemany("INSERT INTO signals VALUES (?, ?)", published)
        return last_seq

    def _add_happenings(self, commands: Sequence[Command], record: Record) -> None:
        for command, refusal in zip(commands, record.refusals, strict=True):
            name, arguments = command_to_json(command)
            self._insert("commands", record.seq, record.t, name, json.dumps(arguments), refusal)
        for event in record.events:
            self._insert("events", record.seq, record.t, event.kind, event.message)

    def _trim(self) -> bool:
        first = self._number("SELECT coalesce(min(seq), 0) FROM periods")
        if first >= self._last_seq:
            return False
        cut = first + math.ceil(min(_TRIM_SHARE * (self._last_seq - first), _TRIM_PERIODS))
        # The settings and the model in force at the cut stay, for what follows it.
        last_reload = "SELECT coalesce(max(seq), -1) FROM commands WHERE seq < ?1 AND name='reload'"
        last_model = "SELECT max(seq) FROM models WHERE seq < ?1"
        with self._transaction():
            for deletion in (
                "periods WHERE seq < ?1",
                "events WHERE seq < ?1",
                "summaries WHERE seq < ?1",
                "signals WHERE seq < ?1",
                "estimates WHERE seq < (SELECT max(seq) FROM estimates WHERE seq < ?1)",
                "gaps WHERE last_seq < ?1",
                f"commands WHERE seq < ?1 AND NOT (name = 'reload' AND seq = ({last_reload}))",
                f"models WHERE seq < ({last_model})",
            ):
                self._db.execute(f"DELETE FROM {deletion}", (cut,))
        return True

    def _insert(self, table: str, *values: object) -> None:
        row = [_storable(value) if isinstance(value, str) else value for value in values]
        self._db.execute(f"INSERT INTO {table} VALUES ({','.join('?' * len(row))})", row)

    def _number(self, query: str) -> int:
        return int(self._db.execute(query).fetchone()[0])

    @contextmanager
    def _transaction(self) -> Iterator[None]:
        self._db.execute("BEGIN IMMEDIATE")
        with self._db:  # commits, or rolls back
            yield


def _for_json(value: Any) -> object:
    if isinstance(value, Learnt):
        return learnt_to_json(value)
    return model_table(value) if isinstance(value, Model) else dataclasses.asdict(value)


def _storable(text: str) -> str:
    """Text from a command or a wire may hold half of a surrogate pair, which UTF-8 cannot."""
    return text.encode(errors="backslashreplace").decode()
