"""Runs slow functions in a niced process. It starts on demand, and ends when it has been idle."""

import asyncio
import logging
import pickle
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar, cast

from titod.daemon.host.children import FRAME_SIZE, Child, frame, join_daemon
from titod.errors import InputError, TitodError

log = logging.getLogger(__name__)
T = TypeVar("T")


class WorkerError(TitodError):
    """The function did not run to its end, or its result could not be handed over."""


class Worker:
    """For one caller at a time."""

    def __init__(self, niceness: int, time_limit: float, idle_seconds: float) -> None:
        self._niceness, self._time_limit, self._idle_seconds = niceness, time_limit, idle_seconds
        self._child: Child | None = None
        self._idle: asyncio.Task[None] | None = None

    async def call(self, function: Callable[[], object]) -> object:
        """The result, or the exception that `function` or its process ended with.

        `function` must be free of side effects, because it runs again if its process dies.
        """
        if self._idle is not None:
            self._idle.cancel()
        try:
            # In a thread, which lets the period in; unpickling may even import modules.
            request = await asyncio.to_thread(_pack, function)
            async with asyncio.timeout(self._time_limit):
                answer = await self._ask_twice(request)
            return await asyncio.to_thread(_unpack, answer)
        except TimeoutError:
            return WorkerError(f"the work took longer than {self._time_limit:g} s")
        except WorkerError as error:
            return error
        finally:
            self._idle = asyncio.create_task(self._stop_when_idle())

    async def result(self, function: Callable[[], T]) -> T:
        """As `call`, for what an operator has asked for. Any failure is an InputError."""
        if isinstance(result := await self.call(function), Exception):
            raise InputError(str(result) if isinstance(result, TitodError) else repr(result))
        return cast(T, result)

    async def close(self) -> None:
        if self._idle is not None:
            self._idle.cancel()
        await self._stop()

    async def _ask_twice(self, request: bytes) -> bytes:
        try:
            return await self._ask(request)
        except WorkerError as error:
            log.warning("%s; starting another", error)
            return await self._ask(request)

    async def _ask(self, request: bytes) -> bytes:
        try:
            self._child = self._child or await Child.start(__name__, self._niceness)
        except OSError as error:
            raise WorkerError(f"cannot start a worker process: {error.strerror}") from None
        try:
            self._child.writer.write(request)
            return await self._child.receive_pickled()
        except (EOFError, ConnectionError):
            raise WorkerError(
                f"the worker process ended with status {await self._stop()}"
            ) from None
        except asyncio.CancelledError:
            await self._stop()
            raise

    async def _stop_when_idle(self) -> None:
        await asyncio.sleep(self._idle_seconds)
        await self._stop()

    async def _stop(self) -> int | None:
        child, self._child = self._child, None
        return None if child is None else await child.stop()


def _pack(value: object) -> bytes:
    try:
        return frame(value)
    except (pickle.PicklingError, TypeError, AttributeError) as error:
        raise WorkerError(f"cannot pass {type(value).__name__} to a process: {error}") from None


def _unpack(data: bytes) -> object:
    try:
        return pickle.loads(data)
    # A user's law runs its file again here.
    except (pickle.UnpicklingError, TypeError, AttributeError, ImportError, TitodError) as error:
        raise WorkerError(f"cannot take over the worker's result: {error}") from None


def _answer(request: bytes) -> bytes:
    try:
        result = pickle.loads(request)()
    except Exception as error:  # noqa: BLE001 - the caller gets it as the result
        result = error
    try:
        return _pack(result)
    except WorkerError as error:
        return _pack(error)


def main() -> None:
    with join_daemon() as daemon, daemon.makefile("rb") as requests, suppress(ConnectionError):
        while header := requests.read(FRAME_SIZE.size):
            daemon.sendall(_answer(requests.read(*FRAME_SIZE.unpack(header))))
