"""A listening TCP socket."""

import asyncio
import errno
import os
import socket

from titod.drivers.transport.tcp_link import host_and_port
from titod.errors import InputError, TitodError
from titod.hil_sim.emulator.responder import Bus, Wire

MAX_CLIENTS = 32
_CHUNK_BYTES = 4096


class TcpPort:
    """Has the methods of `PtyPort`."""

    def __init__(self, wires: list[Wire], host: str, port: int, key: str | None = None) -> None:
        """`key` gives both in the rig file, if `host` and `port` do not."""
        self._key = key
        self.name = host_and_port(host, port)
        self._wires = wires
        self._address = host, port
        self._loop = asyncio.get_running_loop()
        self._listener: socket.socket | None = None
        self._clients: dict[socket.socket, Bus] = {}

    def plug(self) -> None:
        family = socket.AF_INET6 if ":" in self._address[0] else socket.AF_INET
        try:
            listener = socket.create_server(self._address, family=family)
        except (OSError, TypeError) as error:
            raise self._cannot_listen(getattr(error, "errno", None)) from None
        listener.setblocking(False)
        self._listener = listener
        self._loop.add_reader(listener, self._accept, listener)

    def unplug(self) -> None:
        if self._listener is not None:
            self._loop.remove_reader(self._listener)
            self._listener.close()
            self._listener = None
        for client in list(self._clients):
            self._drop(client)

    def _cannot_listen(self, number: int | None) -> TitodError:
        if number in (errno.EADDRINUSE, errno.EACCES):
            reason = os.strerror(number).lower()
            remedy = f"change [driver] {self._key or 'port'}"
            return TitodError(f"cannot listen on {self.name}: {reason}; {remedy}")
        host = f"the host in [driver] {self._key} to" if self._key else "[driver] host ="
        return InputError(
            f"cannot listen on {self.name}, which is not an address of this computer; to "
            f'emulate, set {host} "127.0.0.1"'
        )

    def _accept(self, listener: socket.socket) -> None:
        try:
            client, _ = listener.accept()
        except OSError:
            return
        if len(self._clients) == MAX_CLIENTS:
            client.close()
            return
        client.setblocking(False)
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._clients[client] = Bus(self._wires, lambda data: self._send(client, data))
        self._loop.add_reader(client, self._receive, client)
        for wire in self._wires:
            wire.note_opened()

    def _receive(self, client: socket.socket) -> None:
        try:
            data = client.recv(_CHUNK_BYTES)
        except BlockingIOError:
            return
        except OSError:
            data = b""
        if data:
            self._clients[client].feed(data)
        else:
            self._drop(client)

    def _send(self, client: socket.socket, data: bytes) -> None:
        try:
            client.send(data)
        except OSError:
            self._drop(client)

    def _drop(self, client: socket.socket) -> None:
        if (bus := self._clients.pop(client, None)) is not None:
            bus.close()
            self._loop.remove_reader(client)
            client.close()
