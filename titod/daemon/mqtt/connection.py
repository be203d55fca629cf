"""The connection to the broker, made again for as long as the bridge runs."""

import asyncio
import math
import os
import socket
from collections.abc import Callable

import aiomqtt
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.subscribeoptions import SubscribeOptions

from titod.daemon.mqtt.client import Client, HungUp
from titod.daemon.mqtt.inbox import Inbox
from titod.daemon.mqtt.outbox import Letter, Outbox
from titod.daemon.mqtt.settings import BrokerSettings
from titod.errors import InputError

_ANSWER_SECONDS = 5.0
_TRIAL_SECONDS = 2.0
_FIRST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS = 0.1, 2.0
_MAX_PACKET_BYTES = 1 << 24
_OFFLINE = Letter("status", b"offline", qos=1, retain=True)
_V5, _V311 = aiomqtt.ProtocolVersion.V5, aiomqtt.ProtocolVersion.V311


class Connection:
    def __init__(
        self,
        settings: BrokerSettings,
        outbox: Outbox,
        inbox: Inbox,
        report: Callable[[str | None], None],
    ) -> None:
        """`report` hears why there is no connection, or None when there is one."""
        self._settings, self._outbox, self._inbox, self._report = settings, outbox, inbox, report
        # Only MQTT 5 tells a subscriber that a command which arrives live is a retained one.
        self._protocol = {"5": _V5, "3.1.1": _V311}.get(settings.protocol)
        self._identifier = f"titod-{os.urandom(8).hex()}"
        self._leaving = False
        self._patience: asyncio.Timeout | None = None

    def leave(self) -> None:
        """Sends what is waiting and `offline`, and then `run` returns."""
        self._leaving = True
        self._outbox.repeat("status")

    async def run(self) -> None:
        pause = _FIRST_PAUSE_SECONDS
        while not self._leaving:
            try:
                await self._attempt()
            except* (aiomqtt.MqttError, TimeoutError, InputError, UnicodeError) as errors:
                if self._outbox.connected:
                    pause = _FIRST_PAUSE_SECONDS
                    self._outbox.disconnect()
                self._report(_in_plain_words(errors.exceptions[0]))
                await asyncio.sleep(pause)
                pause = min(2 * pause, _LONGEST_PAUSE_SECONDS)

    async def _attempt(self) -> None:
        try:
            await self._connect(self._protocol or _V5)
        except aiomqtt.MqttError as error:
            if self._protocol is not None or not _may_lack_mqtt_5(error):
                raise
            await self._connect(_V311)

    async def _connect(self, protocol: aiomqtt.ProtocolVersion) -> None:
        client = self._new_client(protocol)  # one that has failed cannot be used again
        if self._protocol is None and protocol is _V5:
            client.timeout = _TRIAL_SECONDS
        try:
            async with client:
                client.timeout = _ANSWER_SECONDS
                if protocol is _V5:
                    self._protocol = _V5  # so that a freeze is not taken for an old broker
                try:
                    await self._converse(client, protocol)
                except* (aiomqtt.MqttError, TimeoutError):
                    client.cut()  # a polite goodbye would wait, and would cancel the will
                    raise
        finally:
            client.cut()

    async def _converse(self, client: Client, protocol: aiomqtt.ProtocolVersion) -> None:
        for leaf in ("set", "status"):
            if protocol is _V5:
                options = SubscribeOptions(qos=1, retainAsPublished=True)
                await client.subscribe(self._settings.topic(leaf), options=options)
            else:
                await client.subscribe(self._settings.topic(leaf), qos=1)
        self._outbox.connect()
        self._report(None)
        async with asyncio.TaskGroup() as group:
            # Messages bypass the client's queue, so this only notices a lost connection.
            listener = group.create_task(anext(client.messages))
            # A lane of its own, so that telemetry does not wait for the broker's receipts.
            telemetry = group.create_task(self._send_without_receipts(client))
            while not self._leaving:
                await self._send_with_receipt(client, await self._outbox.next(qos=1))
            telemetry.cancel()
            while (letter := self._outbox.take(qos=1)) is not None:
                await self._send_with_receipt(client, letter)
            await self._send_with_receipt(client, _OFFLINE)
            listener.cancel()

    async def _send_without_receipts(self, client: Client) -> None:
        while True:
            await self._publish(client, await self._outbox.next(qos=0), _ANSWER_SECONDS)

    async def _send_with_receipt(self, client: Client, letter: Letter) -> None:
        if self._leaving and letter.topic == "status" and letter is not _OFFLINE:
            return
        try:
            async with asyncio.timeout(_ANSWER_SECONDS) as self._patience:
                await self._publish(client, letter, math.inf)
        finally:
            self._patience = None

    async def _publish(self, client: Client, letter: Letter, seconds: float) -> None:
        """Waits until it has gone, or the client's own queue would grow with a frozen broker."""
        topic = self._settings.topic(letter.topic)
        try:
            await client.publish(topic, letter.payload, letter.qos, letter.retain, timeout=seconds)
        except (aiomqtt.MqttError, asyncio.CancelledError):
            self._outbox.put_back(letter)
            raise

    def _receive(self, message: aiomqtt.Message) -> None:
        if self._patience is not None and not self._patience.expired():
            # The broker is alive; its receipt is only behind a flood of commands.
            self._patience.reschedule(asyncio.get_running_loop().time() + _ANSWER_SECONDS)
        if message.topic.value == self._settings.topic("set"):
            self._inbox.receive(message.payload, message.retain)
        elif message.payload == _OFFLINE.payload:
            self._outbox.repeat("status")  # the late will of an earlier connection

    def _new_client(self, protocol: aiomqtt.ProtocolVersion) -> Client:
        settings, receive = self._settings, self._receive

        class Handover(asyncio.Queue[aiomqtt.Message]):
            """A queue that is full would drop a stop among a flood."""

            def put_nowait(self, item: aiomqtt.Message) -> None:
                receive(item)

        limits = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
        limits.MaximumPacketSize = _MAX_PACKET_BYTES
        return Client(
            settings.host,
            settings.port,
            username=settings.username,
            password=settings.password(),
            tls_context=settings.tls_context(),
            identifier=self._identifier,
            protocol=protocol,
            properties=limits if protocol is _V5 else None,
            will=aiomqtt.Will(settings.topic("status"), _OFFLINE.payload, qos=1, retain=True),
            keepalive=settings.keepalive,
            timeout=_ANSWER_SECONDS,
            queue_type=Handover,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )


def _may_lack_mqtt_5(error: aiomqtt.MqttError) -> bool:
    """Such a broker should say so, but some hang up, and amqtt falls silent."""
    text = str(error).lower()
    return isinstance(error, HungUp) or "protocol version" in text or "operation timed out" in text


def _in_plain_words(error: BaseException) -> str:
    while isinstance(error, BaseExceptionGroup):
        error = error.exceptions[0]
    text = str(error)
    if isinstance(error, TimeoutError) or "timed out" in text:
        return "it does not answer"
    if text.startswith("Disconnected"):
        return "the connection was lost"
    return text.partition("] ")[2] if text.startswith(("[Errno", "[code")) else text
