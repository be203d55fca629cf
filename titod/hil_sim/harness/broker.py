"""An MQTT broker on loopback, and a stock client that listens and publishes to it."""

import os
import shutil
import signal
import threading
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Self

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from titod.errors import TitodError
from titod.hil_sim.harness.ports import LOOPBACK, is_listening
from titod.hil_sim.harness.process import START_SECONDS, ManagedProcess
from titod.support.output_file import write_text
from titod.support.tether import python_command

_KEEPALIVE_SECONDS = 3600  # a client must outlast a frozen broker


def find_mosquitto() -> str | None:
    return shutil.which("mosquitto", path=f"{os.environ.get('PATH', '')}:/usr/sbin")


class LocalBroker:
    """mosquitto, with `settings` added to its configuration, in a process of its own.

    The embedded broker is used instead where mosquitto is not installed, or with `embedded`.
    A `with` block starts and stops it.
    """

    def __init__(
        self, folder: Path, port: int, *, settings: str = "", embedded: bool = False
    ) -> None:
        self.folder, self.port = folder, port
        self.log: list[str] = []
        self.process: ManagedProcess | None = None
        self._settings, self._embedded = settings, embedded

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def start(self) -> None:
        """Returns when it listens."""
        self.process = ManagedProcess("broker", self._command(), self.log)
        self.process.wait_until(lambda: is_listening(self.port))

    def stop(self) -> None:
        if self.process is not None:
            self.process.end(signal.SIGKILL)
        self.process = None

    def _command(self) -> list[str]:
        mosquitto = find_mosquitto()
        if mosquitto is None or self._embedded:
            return python_command("titod.hil_sim.harness.embedded_broker", self.port)
        path = self.folder / "mosquitto.conf"
        # Started by root it would change its user, and that would cut its tether.
        general = "user root\nper_listener_settings true\nset_tcp_nodelay true\n"
        listener = f"listener {self.port} {LOOPBACK}\nallow_anonymous true\n"
        write_text(path, general + listener + self._settings)
        return [mosquitto, "-c", str(path)]


class BrokerClient:
    """Subscribed to `topics` once constructed. Its own thread calls `heard(topic, payload)`."""

    def __init__(
        self, port: int, topics: Sequence[str], heard: Callable[[str, bytes], None]
    ) -> None:
        subscribed = threading.Event()
        client = self._client = Client(CallbackAPIVersion.VERSION2)

        def on_connect(*_: object) -> None:
            client.subscribe([(topic, 0) for topic in topics])

        client.on_connect = on_connect
        client.on_subscribe = lambda *_: subscribed.set()
        client.on_message = lambda _client, _data, message: heard(
            message.topic, bytes(message.payload)
        )
        client.connect_async(LOOPBACK, port, _KEEPALIVE_SECONDS)
        client.loop_start()
        if not subscribed.wait(START_SECONDS):
            self.close()
            raise TitodError("the broker does not answer")

    def publish(self, topic: str, payload: str, *, qos: int, retain: bool) -> None:
        """Returns when it is sent, and with QoS 1 when the broker has it."""
        sent = self._client.publish(topic, payload, qos=qos, retain=retain)
        try:
            sent.wait_for_publish(START_SECONDS)
        except RuntimeError as error:
            raise TitodError(f"the broker did not take the message: {error}") from None

    def close(self) -> None:
        self._client.disconnect()
        self._client.loop_stop()
