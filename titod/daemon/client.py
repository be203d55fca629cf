"""A blocking client of the daemon. Standard library only.

with Client("rig.toml") as daemon:
    daemon.command({"setpoint": {"speed": 2.0}})
    print(daemon.status()["y"])
"""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Self

from titod.daemon.socket.address import NoDaemon, connect, connect_for_a_stop
from titod.daemon.socket.protocol import (
    MAX_MESSAGE_BYTES,
    PROTOCOL,
    Message,
    answer_seconds,
    encode,
)
from titod.errors import TitodError

__all__ = ["Client", "NoDaemon", "Refused", "stop_rig"]
_STOP_SECONDS = 30.0  # a device may first have to time out


class Busy(NoDaemon):
    """The daemon serves too many clients. It still takes `stop_rig`."""


class Refused(TitodError):
    """The daemon did not carry out a command. The message says why."""


def decode(line: bytes) -> Message:
    """One message of the daemon."""
    if not line.endswith(b"\n"):
        raise NoDaemon("the daemon closed the connection")
    message: Message = json.loads(line)
    if message["type"] == "hello" and message["protocol"] != PROTOCOL:
        raise NoDaemon(f"the daemon is titod {message['version']}; restart it with this version")
    if message["type"] == "busy":
        raise Busy(message["message"])
    return message


def what_was_done(answer: Message) -> str:
    if not answer["ok"]:
        raise Refused(answer["message"])
    return str(answer["message"])


def stop_rig(rig_path: Path | str, by: str | None = None) -> Message:
    """Trips the rig, however many clients the daemon serves, and returns its answer."""
    request = {"stop": True} | ({"by": by} if by else {})
    with connect_for_a_stop(Path(rig_path)) as connection, connection.makefile("rb") as lines:
        try:
            connection.sendall(encode(request))
            connection.settimeout(_STOP_SECONDS)
            lines.readline(MAX_MESSAGE_BYTES)  # the greeting, or that it is busy
            return decode(lines.readline(MAX_MESSAGE_BYTES))
        except OSError:
            raise NoDaemon(
                f"the daemon has not answered the stop; run `titod safe {rig_path}`"
            ) from None


class Client:
    """Every method raises NoDaemon if the daemon has gone or does not answer."""

    def __init__(self, rig_path: Path | str) -> None:
        self._socket = connect(Path(rig_path))
        self._lines = self._socket.makefile("rb")
        try:
            self.hello = self._receive()
        except NoDaemon:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._lines.close()
        self._socket.close()

    def request(self, request: Message) -> Message:
        """The answer as it comes, also when it is a refusal."""
        self._socket.settimeout(answer_seconds(request, self.hello["period"]))
        try:
            self._socket.sendall(encode(request))
        except OSError:
            raise NoDaemon("the daemon closed the connection") from None
        return self._receive()

    def command(self, request: Message) -> str:
        """Returns what was done, or raises Refused."""
        return what_was_done(self.request(request))

    def status(self) -> Message:
        return self.request({"status": True})

    def subscribe(self, history: float = 0.0, every: int = 1) -> Iterator[Message]:
        """Every `every`th period and all events, from `history` seconds ago.

        The connection then serves only this stream; open another one for commands.
        """
        self.command({"subscribe": {"history": history, "every": every}})
        return iter(self._receive, None)

    def _receive(self) -> Message:
        try:
            return decode(self._lines.readline(MAX_MESSAGE_BYTES))
        except TimeoutError:
            raise NoDaemon("the daemon does not answer") from None
        except OSError:
            raise NoDaemon("the daemon closed the connection") from None
