"""The connection to the broker, made again for as long as the bridge runs."""

import asyncio
import math
import os
import socket
from collections.abc import Callable

import aiomqtt
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode
from paho.mqtt.subscribeoptions import SubscribeOptions

from titod.daemon.mqtt.access import Access
from titod.daemon.mqtt.client import HungUp, MqttClient
from titod.daemon.mqtt.inbox import Inbox
from titod.daemon.mqtt.outbox import Outbox, Publication
from titod.daemon.mqtt.settings import BrokerSettings
from titod.errors import InputError

_ANSWER_SECONDS = 5.0
_TRIAL_SECONDS = 2.0
_FIRST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS = 0.1, 2.0
# A test message comes back within this time, unless the broker's rules hold it back.
_ECHO_SECONDS = 2.0
# The rules are tested again after this long: while something is refused, and otherwise.
_RETEST_SECONDS, _ROUTINE_TEST_SECONDS = 3.0, 60.0
_MAX_PACKET_BYTES = 1 << 24
_OFFLINE = Publication("status", b"offline", qos=1, retain=True)
_TEST_COMMAND = Publication("set", b"", qos=1)  # an empty command is ignored
_V5, _V311 = aiomqtt.ProtocolVersion.V5, aiomqtt.ProtocolVersion.V311


class Connection:
    def __init__(
        self,
        settings: BrokerSettings,
        outbox: Outbox,
        inbox: Inbox,
        changed: Callable[[], None],
    ) -> None:
        """`changed` is called when `problem` or `access` has."""
        self.problem: str | None = None  # why there is no connection
        self.access = Access(settings, changed)
        self._settings, self._outbox, self._inbox, self._changed = settings, outbox, inbox, changed
        # Only MQTT 5 tells a subscriber that a command which arrives live is a retained one.
        self._protocol = {"5": _V5, "3.1.1": _V311}.get(settings.protocol)
        self._identifier = f"titod-{os.urandom(8).hex()}"
        self._leaving = False
        self._receipt_timeout: asyncio.Timeout | None = None
        # So that a refusal belongs to the one publication under way.
        self._one_receipt = asyncio.Lock()
        self._test_telemetry = False
        self._test_commands = self._test_receipts = 0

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

    def _report(self, problem: str | None) -> None:
        self.problem = problem
        self._changed()

    async def _attempt(self) -> None:
        try:
            await self._connect(self._protocol or _V5)
        except aiomqtt.MqttError as error:
            if self._protocol is not None or not _may_lack_mqtt_5(error):
                raise
            await self._connect(_V311)

    async def _connect(self, protocol: aiomqtt.ProtocolVersion) -> None:
        client = self._new_client(protocol)  # one that has failed cannot be used again
        client.shed_floods(self._settings.topic("set"))
        if self._protocol is None and protocol is _V5:
            client.timeout = _TRIAL_SECONDS
        try:
            async with client:
                client.timeout = _ANSWER_SECONDS
                if protocol is _V5:
                    self._protocol = _V5  # so that a freeze is not taken for an old broker
                try:
                    await self._run_session(client, protocol)
                except* (aiomqtt.MqttError, TimeoutError):
                    client.cut()  # a polite goodbye would wait, and would cancel the will
                    raise
        finally:
            client.cut()

    async def _run_session(self, client: MqttClient, protocol: aiomqtt.ProtocolVersion) -> None:
        self.access = Access(self._settings, self._changed)
        for leaf in ("set", "status"):
            await self._subscribe(client, protocol, leaf)
        self._outbox.connect()
        self._report(None)
        async with asyncio.TaskGroup() as group:
            # Messages bypass the client's queue, so this only notices a lost connection.
            listener = group.create_task(anext(client.messages))
            # A lane of its own, so that telemetry does not wait for the broker's receipts.
            telemetry = group.create_task(self._send_without_receipts(client))
            tests = group.create_task(self._test_access(client, protocol))
            while not self._leaving:
                await self._send_with_receipt(client, await self._outbox.next(qos=1))
            tests.cancel()
            telemetry.cancel()
            while (publication := self._outbox.take(qos=1)) is not None:
                await self._send_with_receipt(client, publication)
            await self._send_with_receipt(client, _OFFLINE)
            listener.cancel()

    async def _subscribe(
        self, client: MqttClient, protocol: aiomqtt.ProtocolVersion, leaf: str
    ) -> None:
        """At QoS 0: a broker that waits for receipts drops what a flood queues up behind them."""
        topic = self._settings.topic(leaf)
        if protocol is _V5:
            options = SubscribeOptions(qos=0, retainAsPublished=True)
            (code,) = await client.subscribe(topic, options=options)
        else:
            (code,) = await client.subscribe(topic, qos=0)
        refused = isinstance(code, ReasonCode) and code.is_failure
        self.access.note(self.access.unsubscribed, leaf, refused=refused)

    async def _test_access(self, client: MqttClient, protocol: aiomqtt.ProtocolVersion) -> None:
        """Rules can change while the connection stands, so this goes on."""
        access = self.access
        while True:
            self._test_telemetry = True
            awaited = {"status"}  # which is retained, and so comes back
            # Under MQTT 3.1.1 some brokers say no by hanging up, and must not be asked again.
            if self._settings.commands and (self._test_receipts or not self._test_commands):
                awaited.add("set")
                self._test_commands += 1
                await self._send_with_receipt(client, _TEST_COMMAND)
                self._test_receipts += 1
            await asyncio.sleep(_ECHO_SECONDS)
            access.end_test(awaited)
            await asyncio.sleep(_RETEST_SECONDS if access.problem else _ROUTINE_TEST_SECONDS)
            self._outbox.repeat_retained(access.unpublished | access.unheard)
            for leaf in sorted(access.unsubscribed):
                await self._subscribe(client, protocol, leaf)

    async def _send_without_receipts(self, client: MqttClient) -> None:
        while True:
            publication = await self._outbox.next(qos=0)
            if self._test_telemetry and publication.topic == "telemetry":
                self._test_telemetry = False
                await self._send_with_receipt(client, publication._replace(qos=1))
            else:
                await self._publish(client, publication, _ANSWER_SECONDS)

    async def _send_with_receipt(self, client: MqttClient, publication: Publication) -> None:
        if self._leaving and publication.topic == "status" and publication is not _OFFLINE:
            return
        async with self._one_receipt:
            before = client.refusals
            try:
                async with asyncio.timeout(_ANSWER_SECONDS) as self._receipt_timeout:
                    await self._publish(client, publication, math.inf)
            finally:
                self._receipt_timeout = None
            self.access.note(
                self.access.unpublished, publication.topic, refused=client.refusals > before
            )

    async def _publish(self, client: MqttClient, publication: Publication, seconds: float) -> None:
        """Waits until it has gone, or the client's own queue would grow with a frozen broker."""
        topic = self._settings.topic(publication.topic)
        try:
            await client.publish(
                topic, publication.payload, publication.qos, publication.retain, timeout=seconds
            )
        except (aiomqtt.MqttError, asyncio.CancelledError):
            self._outbox.put_back(publication)
            raise

    def _receive(self, message: aiomqtt.Message) -> None:
        if self._receipt_timeout is not None and not self._receipt_timeout.expired():
            # The broker is alive; its receipt is only behind a flood of commands.
            self._receipt_timeout.reschedule(asyncio.get_running_loop().time() + _ANSWER_SECONDS)
        leaf = message.topic.value.rpartition("/")[2]
        self.access.hear(leaf, message.payload)
        if leaf == "set":
            self._inbox.receive(message.payload, message.retain)
        elif message.payload == _OFFLINE.payload:
            self._outbox.repeat("status")  # the late will of an earlier connection

    def _new_client(self, protocol: aiomqtt.ProtocolVersion) -> MqttClient:
        settings, receive = self._settings, self._receive

        class Handover(asyncio.Queue[aiomqtt.Message]):
            """A queue that is full would drop a stop among a flood."""

            def put_nowait(self, item: aiomqtt.Message) -> None:
                receive(item)

        limits = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
        limits.MaximumPacketSize = _MAX_PACKET_BYTES
        return MqttClient(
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
    if "CERTIFICATE_VERIFY_FAILED" in text:
        reason = text.partition("] ")[2].partition(" (_ssl")[0].rstrip(".")
        return (
            f"{reason}; set ca_file in [mqtt] to the authority that signed the broker's "
            "certificate, and host to a name that the certificate holds"
        )
    return text.partition("] ")[2] if text.startswith(("[Errno", "[code")) else text
