"""The dashboard's side of the daemon's control socket."""

import asyncio
from contextlib import suppress
from pathlib import Path

from titod.config.model import exact_table
from titod.daemon.async_client import AsyncClient
from titod.daemon.client import stop_rig
from titod.daemon.socket.protocol import Message
from titod.errors import TitodError
from titod.web.feed import MAX_ROWS, RigFeed, thinning
from titod.web.responses import responses_of_belief

_STATUS_SECONDS = 0.5
_QUICKEST_STATUS_SECONDS = 0.1
_RETRY_SECONDS = 0.5
_RESPONSE_SECONDS = 1.0


class Link:
    """Keeps a feed up to date, through any number of the daemon's deaths."""

    def __init__(self, rig_path: Path) -> None:
        self._rig_path, self.feed = rig_path, RigFeed()
        self._news = asyncio.Event()

    async def run(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._follow_for_ever())
            tasks.create_task(self._work_out_responses())

    async def send(self, request: Message) -> Message:
        """Each has a connection of its own, so a stop never queues. Raises TitodError."""
        answer = await self._ask(request)
        if "unknown command 'by'" in answer.get("message", ""):  # an older daemon still runs
            answer = await self._ask({key: x for key, x in request.items() if key != "by"})
            if "stop" in request:
                answer["confirmed"] = (await self._ask({"status": True}))["health"]["wire"] == "ok"
        self._news.set()
        return answer

    async def _ask(self, request: Message) -> Message:
        if "stop" in request:  # it also reaches a busy daemon, and an experiment that has the rig
            return await asyncio.to_thread(stop_rig, self._rig_path, request.get("by"))
        async with await AsyncClient.connect(self._rig_path) as daemon:
            return await daemon.request(request)

    async def _follow_for_ever(self) -> None:
        while True:
            try:
                await self._follow()
            except* TitodError as errors:
                self.feed.lose(str(errors.exceptions[0]))
            await asyncio.sleep(_RETRY_SECONDS)

    async def _follow(self) -> None:
        async with (
            await AsyncClient.connect(self._rig_path) as asked,
            await AsyncClient.connect(self._rig_path) as streamed,
            asyncio.TaskGroup() as tasks,
        ):
            status = await asked.status()
            self.feed.take_status(status)
            tasks.create_task(self._stream(streamed, status["started"], status["period"]))
            tasks.create_task(self._poll(asked))

    async def _stream(self, daemon: AsyncClient, started: float, period: float) -> None:
        every = thinning(period)
        async for message in daemon.subscribe(MAX_ROWS * every * period, every):
            self.feed.take_streamed(message, started)
            if message["type"] == "event":
                self._news.set()

    async def _poll(self, daemon: AsyncClient) -> None:
        while True:
            await asyncio.sleep(_QUICKEST_STATUS_SECONDS)
            with suppress(TimeoutError):
                async with asyncio.timeout(_STATUS_SECONDS - _QUICKEST_STATUS_SECONDS):
                    await self._news.wait()
            self._news.clear()
            self.feed.take_status(await daemon.status())

    async def _work_out_responses(self) -> None:
        drawn = None
        while True:
            if self.feed.viewers and (status := self.feed.status):
                applied, proposed = (
                    exact_table(status["belief"], x) for x in ("applied", "proposed")
                )
                if (wanted := (applied, proposed, status["period"])) != drawn:
                    self.feed.responses = await asyncio.to_thread(responses_of_belief, *wanted)
                    drawn = wanted
            await asyncio.sleep(_RESPONSE_SECONDS)
