"""The client of the daemon for asyncio. Standard library only."""

import asyncio
import socket
from collections.abc import AsyncIterator
from pathlib import Path
from typing import Self

from titod.daemon.client import decode, what_was_done
from titod.daemon.socket.address import CONNECT_SECONDS, NoDaemon, connect
from titod.daemon.socket.protocol import MAX_MESSAGE_BYTES, Message, answer_seconds, encode


class AsyncClient:
    """Has the methods of `Client`. Tasks may share one; their requests are answered in turn."""

    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self.hello: Message = {}
        self._reader, self._writer = reader, writer
        self._turn = asyncio.Lock()

    @classmethod
    async def connect(cls, rig_path: Path | str) -> Self:
        return await cls.over(await asyncio.to_thread(connect, Path(rig_path)))

    @classmethod
    async def over(cls, connection: socket.socket) -> Self:
        client = cls(*await asyncio.open_unix_connection(sock=connection, limit=MAX_MESSAGE_BYTES))
        client.hello = await client._receive(CONNECT_SECONDS)
        return client

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._writer.close()

    async def request(self, request: Message) -> Message:
        async with self._turn:
            if self._writer.is_closing():
                raise NoDaemon("the connection to the daemon is closed")
            self._writer.write(encode(request))
            return await self._receive(answer_seconds(request, self.hello["period"]))

    async def command(self, request: Message) -> str:
        return what_was_done(await self.request(request))

    async def status(self) -> Message:
        return await self.request({"status": True})

    async def subscribe(self, history: float = 0.0, every: int = 1) -> AsyncIterator[Message]:
        await self.command({"subscribe": {"history": history, "every": every}})
        while True:
            yield await self._receive(answer_seconds({}, every * self.hello["period"]))

    async def _receive(self, seconds: float) -> Message:
        message = None
        try:
            async with asyncio.timeout(seconds):
                message = decode(await self._reader.readline())
        except TimeoutError:
            raise NoDaemon("the daemon does not answer") from None
        except OSError:
            raise NoDaemon("the daemon closed the connection") from None
        finally:
            # An answer that was not waited for would be taken for that of the next request.
            if message is None:
                self.close()
        return message
