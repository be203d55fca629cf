"""Passes a person's command to a rig if they may give it, and carries out what admins decide."""

import asyncio
import time
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple, Protocol

from pydantic import TypeAdapter, ValidationError

from titod.config.load import load_rig
from titod.config.paths import state_folder
from titod.config.rig import RigFile
from titod.daemon.socket.protocol import Message, encode
from titod.daemon.socket.requests import BadRequest, parse_request
from titod.errors import InputError, TitodError
from titod.programmes.file import load_programme
from titod.programmes.folder import find_programme
from titod.support.durations import duration_text, parse_duration
from titod.web.booking import (
    ALWAYS_ALLOWED,
    Booking,
    Kind,
    Loan,
    Range,
    asked_values,
    needs_admin,
    outside,
)
from titod.web.feed import RigFeed
from titod.web.options import Options
from titod.web.users import Person, Role

_ONLY_FROM_AFAR = "from here this rig can only be stopped; steer it on its own computer"


class RigLink(Protocol):
    """To a daemon on this computer, or through the broker."""

    feed: RigFeed

    async def send(self, request: Message) -> Message:
        """Raises TitodError."""


class Rights(NamedTuple):
    role: Role
    why_not_stop: str | None
    why_not_steer: str | None
    booking: Booking


class Desk:
    def __init__(self, name: str, rig: RigFile | None, options: Options, link: RigLink) -> None:
        """Without `rig`, it is on another computer."""
        self._name, self._rig, self._options = name, rig, options
        self._feed, self._link = link.feed, link
        self._path = None if rig is None else state_folder(rig) / f"{name}.booking.json"

    def rights(self, person: Person) -> Rights:
        booking = Booking.read(self._path) if self._path else Booking()
        role = booking.role_of(person, self._name)
        why_not = booking.why_not_steer(person, role)
        if self._options.read_only:
            why_not, role = "this dashboard is read-only", "none" if role == "none" else "viewer"
        why_not_stop = why_not if role in ("none", "viewer") else None
        return Rights(
            role, why_not_stop, why_not or (None if self._rig else _ONLY_FROM_AFAR), booking
        )

    async def refusal(self, person: Person, request: Message) -> str | None:
        """Why this person may not give this command, or None."""
        ((command, argument),) = request.items()
        role, why_not_stop, why_not_steer, booking = self.rights(person)
        if command in ALWAYS_ALLOWED:
            return why_not_stop
        if why_not_steer or role == "admin":
            return why_not_steer
        if needs_admin(command, argument):
            return "only an admin may do that"
        if not (ranges := booking.ranges_of(person)):
            return None
        try:
            values = await self._values(request)
        except (BadRequest, InputError) as error:
            return str(error)
        return next(filter(None, (outside(ranges, *value) for value in values)), None)

    async def send(self, person: Person, request: Message) -> Message:
        """A stop or a reset that the rig has not confirmed is not `ok`. Raises TitodError."""
        answer = await self._link.send({**request, "by": person.name})
        return {**answer, "ok": answer["ok"] and answer.get("confirmed", True)}

    async def record(self, person: Person, text: str) -> str:
        """In the rig's events, if its daemon runs."""
        with suppress(TitodError):
            await self.send(person, {"note": text[:400]})
        return text

    async def decide(self, admin: Person, action: str, argument: object) -> str:
        """Raises InputError for a bad request, and TitodError if the rig would not follow."""
        booking = self.rights(admin).booking
        if action == "ranges":
            booking.ranges = self._checked_ranges(argument)
            listed = (
                f"{x.channel} {x.low:g} to {x.high:g} for {x.who or 'all'}" for x in booking.ranges
            )
            done = f"operators' ranges: {'; '.join(listed) or 'none'}"
        elif action == "lend" and argument is not None:
            booking.loan = loan = self._checked_loan(argument)
            done = f"the rig is lent to {loan.to} for {duration_text(loan.until - time.time())}"
        elif action in ("lend", "reset"):
            booking.loan, done = None, "the rig is lent to nobody"
        else:
            raise InputError("send one of ranges, lend and reset")
        assert self._path is not None
        booking.write(self._path)
        if action == "reset":
            await self._reset(admin)
            done = "the rig is reset for the next person, and is in safe mode"
        return await self.record(admin, done)

    async def _values(self, request: Message) -> Iterable[tuple[Kind, str, float]]:
        parsed, status = parse_request(encode(request)), self._feed.status
        if status is None or self._feed.stale or self._rig is None:
            raise InputError("there is no fresh status to check your ranges against")
        if parsed.command != "programme" or "start" not in parsed.argument:
            return list(asked_values(parsed.command, parsed.argument, status))
        rig = await asyncio.to_thread(load_rig, self._rig.path)
        path = find_programme(rig, parsed.argument["start"])
        extremes = (await asyncio.to_thread(load_programme, path, rig)).extremes
        return [("sensors", rig.sensors[i].name, x) for i, pair in extremes.items() for x in pair]

    async def _reset(self, admin: Person) -> None:
        """Undoes what the last person left: mode, programme, setpoints, learning and alarms."""
        assert self._rig is not None
        rig, status = load_rig(self._rig.path), await self._link.send({"status": True})
        setpoints = {x.name: x.first_setpoint for x in rig.sensors if x.first_setpoint is not None}
        belief, run = status["belief"]["state"], status["programme"]
        steps: list[tuple[object, Message]] = [
            (status["mode"] == "tripped", {"reset": True}),
            (True, {"mode": "safe"}),
            (run and run["state"] not in ("finished", "aborted"), {"programme": "abort"}),
            (setpoints, {"setpoint": setpoints}),
            (status.get("trial"), {"trial": None}),
            (
                any(x["value"] != x["in_file"] for x in status.get("parameters", ())),
                {"reload": True},
            ),
            (belief == "frozen", {"learning": "resume"}),
            # Without a model in the file, the next person would begin with an experiment.
            (belief != "fixed" and status["model_in_file"], {"learning": "reset"}),
            (True, {"acknowledge": True}),
        ]
        for needed, request in steps:
            if needed and not (answer := await self.send(admin, request))["ok"]:
                raise TitodError(f"the rig is only partly reset: {answer['message']}")

    def _checked_ranges(self, argument: object) -> list[Range]:
        try:
            ranges = TypeAdapter(list[Range]).validate_python(argument)
        except ValidationError:
            raise InputError("give a list of {who, kind, channel, low, high}") from None
        assert self._rig is not None
        for each in ranges:
            known = self._feed.status or self._rig.model_dump(include={"sensors", "actuators"})
            if each.channel not in [channel["name"] for channel in known[each.kind]]:
                raise InputError(f"the rig has no such channel among its {each.kind}")
            if each.low > each.high:
                raise InputError(f"the range of {each.channel} must run from low to high")
            if each.who:
                self._check_user(each.who)
        return ranges

    def _checked_loan(self, argument: object) -> Loan:
        if not isinstance(argument, dict) or not isinstance(argument.get("for"), str):
            raise InputError('give {"to": NAME, "for": "2 h"}')
        try:
            seconds = parse_duration(argument["for"])
        except ValueError as error:
            raise InputError(str(error)) from None
        return Loan(to=self._check_user(argument.get("to")), until=time.time() + seconds)

    def _check_user(self, name: object) -> str:
        if name not in self.people():
            raise InputError("there is no such user of this rig; `titod users` adds one")
        return str(name)

    def people(self) -> list[str]:
        users = self._options.users.by_name if self._options.users else {}
        return [name for name, x in users.items() if x.rigs.get(self._name, x.role) != "none"]
