"""The rigs of other computers, as their MQTT topics tell of them. Nothing there is trusted."""

import asyncio
import math
import re
import secrets
from collections.abc import Callable
from contextlib import suppress
from typing import Annotated, Any, Literal

import aiomqtt
from pydantic import BaseModel, ConfigDict, Field

from titod.config.web import PAGE_URL
from titod.daemon.mqtt.client import MqttClient
from titod.daemon.mqtt.settings import BrokerSettings
from titod.daemon.socket.protocol import Message, encode
from titod.errors import InputError, TitodError
from titod.web.feed import RigFeed

MAX_RIGS = 500
_RIG_NAME = r"[A-Za-z0-9][A-Za-z0-9_.-]{0,63}"
_MAX_BYTES = 1 << 20
_ROWS, _ROW_SECONDS = 1200, 0.5
_RETRY_SECONDS, _ANSWER_SECONDS = 1.0, 10.0
_LEAVES = ("status", "settings", "telemetry", "model", "programme", "alarms", "event", "ack")
_Text = Annotated[str, Field(max_length=2000)]


class _Heard(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)


class _HeardChannel(_Heard):
    name: _Text
    unit: _Text = ""
    control: bool = True
    band: tuple[float, float] | None = None
    wrap: tuple[float, float] | None = None
    trip_low: float | None = None
    trip_high: float | None = None
    min: float = 0.0
    max: float = 0.0


class _HeardSettings(_Heard):
    period: float = Field(ge=1e-6, le=1e6)
    controller: _Text
    sensors: list[_HeardChannel] = Field(min_length=1, max_length=16)
    actuators: list[_HeardChannel] = Field(max_length=16)
    watching: bool = False
    taken_over: bool | None = None
    dashboard: Annotated[str, Field(pattern=PAGE_URL)] | None = None
    started: float | None = None


class _HeardPeriod(_Heard):
    seq: int = Field(ge=0, le=2**53)
    t: float
    time: float
    mode: Literal["safe", "manual", "auto", "tripped"]
    w: list[float | None]
    y: list[float | None]
    u: list[float | None]
    held: bool


class _HeardBelief(_Heard):
    state: _Text = "fixed"
    reason: _Text = ""
    progress: float | None = None
    held_back: bool = False
    poor_control: _Text | None = None
    in_charge: _Text | None = None
    detuning: float = 1.0


class _HeardAlarm(_Heard):
    name: _Text
    priority: Literal["high", "medium", "low"]
    message: _Text
    state: Literal["raised", "acknowledged", "cleared"]
    raised: float
    acknowledged_by: _Text | None
    present: bool = True


class _HeardAlarms(_Heard):
    alarms: list[_HeardAlarm] = Field(default_factory=list, max_length=200)
    started: float | None = None


class _HeardRun(_Heard):
    name: _Text
    state: _Text
    reason: _Text
    step: int
    steps: int
    timed_out: bool = False


class _HeardProgramme(_Heard):
    programme: _HeardRun | None = None


class _HeardNotice(_Heard):
    """An event, or the answer to a command."""

    message: _Text
    kind: _Text = ""
    id: Any = None
    ok: bool = False
    confirmed: bool = True


class RemoteRig:
    """Makes a status of what it hears, as far as the topics tell."""

    def __init__(self, name: str, broker: "BrokerWatch") -> None:
        self.name, self.feed, self._broker = name, RigFeed(rows=_ROWS), broker
        self.online = False
        self._settings: _HeardSettings | None = None
        self._period: _HeardPeriod | None = None
        self._belief, self._alarms, self._run = _HeardBelief(), _HeardAlarms(), _HeardProgramme()
        self._started = 0.0
        self._waiting: dict[str, asyncio.Future[_HeardNotice]] = {}

    async def send(self, request: Message) -> Message:
        """Raises TitodError."""
        number = f"lab-{secrets.token_hex(8)}"
        self._waiting[number] = asyncio.get_running_loop().create_future()
        try:
            async with asyncio.timeout(_ANSWER_SECONDS):
                await self._broker.publish(f"titod/{self.name}/set", {**request, "id": number})
                answer = await self._waiting[number]
        except (TimeoutError, aiomqtt.MqttError):
            raise TitodError("the rig has not answered through the broker") from None
        finally:
            del self._waiting[number]
        return answer.model_dump()

    def hear(self, leaf: str, payload: bytes) -> None:
        """Raises ValueError."""
        match leaf:
            case "telemetry":
                self._hear_period(_HeardPeriod.model_validate_json(payload))
            case "status":
                self.online = payload == b"online"
            case "settings":
                self._settings = _HeardSettings.model_validate_json(payload)
            case "model":
                self._belief = _HeardBelief.model_validate_json(payload)
            case "alarms":
                self._alarms = _HeardAlarms.model_validate_json(payload)
            case "programme":
                self._run = _HeardProgramme.model_validate_json(payload)
            case "event":
                event = _HeardNotice.model_validate_json(payload)
                self.feed.note(event.kind, event.message)
            case "ack":
                answer = _HeardNotice.model_validate_json(payload)
                if (waiter := self._waiting.get(str(answer.id))) and not waiter.done():
                    waiter.set_result(answer)

    def refresh(self) -> None:
        settings, period = self._settings, self._period
        if problem := self._broker.problem or (None if self.online else "its daemon is offline"):
            self.feed.lose(problem)
        elif settings is None or period is None or not self._fits(period):
            self.feed.lose("no telemetry has come from it")
        else:
            self.feed.take_status(self._status(settings, period))

    def _fits(self, period: _HeardPeriod) -> bool:
        channels = self._settings and (self._settings.sensors, self._settings.actuators)
        sizes = len(period.w), len(period.y), len(period.u)
        return bool(channels and sizes == (len(channels[0]), *map(len, channels)))

    def _hear_period(self, period: _HeardPeriod) -> None:
        before, rows = self._period, self.feed.rows.items
        if self._settings is None or not self._fits(period):
            return
        self._period = period
        if before is None or period.seq < before.seq:
            self._started = period.time - period.t
            self.refresh()
        else:
            kept = math.ceil(_ROW_SECONDS / self._settings.period)
            self.feed.every = max(period.seq - before.seq, kept)
        if not rows or self._started + period.t >= rows[-1].time + _ROW_SECONDS:
            self.refresh()
            self.feed.take_streamed({"type": "period", **period.model_dump()}, self._started)

    def _status(self, settings: _HeardSettings, period: _HeardPeriod) -> Message:
        # The topic is retained, so it may be that of an earlier run.
        alarms = self._alarms.alarms if self._alarms.started == settings.started else []
        present = [x for x in alarms if x.present and x.state != "cleared"]
        standing = {x.name.partition(" ")[0]: x.message for x in present}
        cause = standing.get("trip", "not known here").removeprefix("tripped: ")
        wire = "fault" if "device" in standing else "ok"
        return {
            **settings.model_dump(),
            **period.model_dump(),
            **self._run.model_dump(),
            "name": self.name,
            "started": self._started,
            "trip_cause": cause if period.mode == "tripped" else None,
            "experimenting": self._belief.state == "learning",
            "open_loops": [x.name[7:] for x in present if x.name.startswith("sensor ")],
            "belief": self._belief.model_dump(),
            "alarms": [alarm.model_dump() for alarm in alarms],
            "health": {"wire": wire, "wire_problem": standing.get("device")},
        }


class BrokerWatch:
    def __init__(self, settings: BrokerSettings, found: Callable[[RemoteRig], None]) -> None:
        self.problem: str | None = "connecting to the broker"
        self._settings, self._found = settings, found
        self._rigs: dict[str, RemoteRig] = {}
        self._client: aiomqtt.Client | None = None

    async def run(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._refresh())
            while True:
                try:
                    await self._listen()
                except (aiomqtt.MqttError, InputError) as error:
                    place = f"{self._settings.host}:{self._settings.port}"
                    self._client, self.problem = (
                        None,
                        f"no connection to the broker at {place}: {error}",
                    )
                await asyncio.sleep(_RETRY_SECONDS)

    async def publish(self, topic: str, message: Message) -> None:
        if self._client is None:
            raise TitodError(str(self.problem))
        await self._client.publish(topic, encode(message).rstrip(), qos=1)

    async def _listen(self) -> None:
        settings = self._settings
        async with MqttClient(
            settings.host,
            settings.port,
            username=settings.username,
            password=settings.password(),
            tls_context=settings.tls_context(),
            keepalive=settings.keepalive,
            max_queued_incoming_messages=20 * MAX_RIGS,
        ) as client:
            await client.subscribe([(f"titod/+/{leaf}", 0) for leaf in _LEAVES])
            self._client, self.problem = client, None
            async for message in client.messages:
                self._hear(message.topic.value, message.payload)

    def _hear(self, topic: str, payload: bytes) -> None:
        _, name, leaf = topic.split("/")
        if name not in self._rigs:
            if not (payload and re.fullmatch(_RIG_NAME, name) and len(self._rigs) < MAX_RIGS):
                return
            self._rigs[name] = RemoteRig(name, self)
            self._found(self._rigs[name])
        if len(payload) <= _MAX_BYTES:
            with suppress(ValueError):
                self._rigs[name].hear(leaf, payload)

    async def _refresh(self) -> None:
        while True:
            await asyncio.sleep(_ROW_SECONDS)
            for rig in self._rigs.values():
                rig.refresh()
