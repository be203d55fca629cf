"""The connection to the broker, made again for as long as the bridge runs."""

import asyncio
import os
import socket
from collections.abc import Callable
from contextlib import suppress

import aiomqtt
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.subscribeoptions import SubscribeOptions

from titod.daemon.mqtt.inbox import Inbox
from titod.daemon.mqtt.outbox import Letter, Outbox
from titod.daemon.mqtt.settings import BrokerSettings
from titod.errors import InputError

_ANSWER_SECONDS = 5.0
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
        self._protocol = _V5
        self._identifier = f"titod-{os.urandom(8).hex()}"
        self._leaving = False

    def leave(self) -> None:
        """Sends what is waiting and `offline`, and then `run` returns."""
        self._leaving = True
        self._outbox.repeat("status")

    async def run(self) -> None:
        pause = _FIRST_PAUSE_SECONDS
        while not self._leaving:
            try:
                await self._attempt()
            except* (aiomqtt.MqttError, InputError, UnicodeError) as errors:
                if self._outbox.connected:
                    pause = _FIRST_PAUSE_SECONDS
                    self._outbox.disconnect()
                self._report(_in_plain_words(errors.exceptions[0]))
                await asyncio.sleep(pause)
                pause = min(2 * pause, _LONGEST_PAUSE_SECONDS)

    async def _attempt(self) -> None:
        client = self._new_client()  # one that has failed cannot be used again
        try:
            async with client:
                try:
                    await self._converse(client)
                except* aiomqtt.MqttError:
                    _cut(client)  # a polite goodbye would wait, and would cancel the will
                    raise
        except aiomqtt.MqttError as error:
            if self._protocol is _V5 and _means_old_broker(error):
                self._protocol = _V311
                return
            self._protocol = _V5
            raise
        finally:
            _cut(client)

    async def _converse(self, client: aiomqtt.Client) -> None:
        for leaf in ("set", "status"):
            if self._protocol is _V5:
                options = SubscribeOptions(qos=1, retainAsPublished=True)
                await client.subscribe(self._settings.topic(leaf), options=options)
            else:
                await client.subscribe(self._settings.topic(leaf), qos=1)
        self._outbox.connect()
        self._report(None)
        async with asyncio.TaskGroup() as group:
            # Messages bypass the client's queue, so this only notices a lost connection.
            listener = group.create_task(anext(client.messages))
            while not self._leaving:
                await self._publish(client, await self._outbox.next())
            while (letter := self._outbox.take()) is not None:
                await self._publish(client, letter)
            await self._publish(client, _OFFLINE)
            listener.cancel()

    async def _publish(self, client: aiomqtt.Client, letter: Letter) -> None:
        """One at a time, or the client's own queue would grow while the broker is frozen."""
        if self._leaving and letter.topic == "status" and letter is not _OFFLINE:
            return
        try:
            topic = self._settings.topic(letter.topic)
            await client.publish(topic, letter.payload, letter.qos, letter.retain)
        except (aiomqtt.MqttError, asyncio.CancelledError):
            self._outbox.put_back(letter)
            raise

    def _receive(self, message: aiomqtt.Message) -> None:
        if message.topic.value == self._settings.topic("set"):
            self._inbox.receive(message.payload, message.retain)
        elif message.payload == _OFFLINE.payload:
            self._outbox.repeat("status")  # the late will of an earlier connection

    def _new_client(self) -> aiomqtt.Client:
        settings, receive = self._settings, self._receive

        class Handover(asyncio.Queue[aiomqtt.Message]):
            """A queue that is full would drop a stop among a flood."""

            def put_nowait(self, item: aiomqtt.Message) -> None:
                receive(item)

        limits = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
        limits.MaximumPacketSize = _MAX_PACKET_BYTES
        return aiomqtt.Client(
            settings.host,
            settings.port,
            username=settings.username,
            password=settings.password(),
            tls_context=settings.tls_context(),
            identifier=self._identifier,
            protocol=self._protocol,
            properties=limits if self._protocol is _V5 else None,
            will=aiomqtt.Will(settings.topic("status"), _OFFLINE.payload, qos=1, retain=True),
            keepalive=settings.keepalive,
            timeout=_ANSWER_SECONDS,
            queue_type=Handover,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )


def _cut(client: aiomqtt.Client) -> None:
    """aiomqtt leaves the socket open after a time-out, and has no public way to close it."""
    connection = client._client.socket()
    if isinstance(connection, socket.socket):
        with suppress(OSError):
            socket.socket.shutdown(connection, socket.SHUT_RDWR)


def _means_old_broker(error: aiomqtt.MqttError) -> bool:
    return "protocol version" in str(error).lower()


def _in_plain_words(error: BaseException) -> str:
    while isinstance(error, BaseExceptionGroup):
        error = error.exceptions[0]
    text = str(error)
    if "timed out" in text:
        return "it does not answer"
    if text.startswith("Disconnected"):
        return "the connection was lost"
    return text.partition("] ")[2] if text.startswith(("[Errno", "[code")) else text
