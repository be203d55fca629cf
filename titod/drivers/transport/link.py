"""A stream of bytes to a device, on which no wait outlasts its deadline."""

import asyncio
import os
import select
from abc import ABC, abstractmethod
from collections.abc import Callable
from time import monotonic
from typing import TypeVar

from titod.errors import WireError

T = TypeVar("T")
# So many time-outs in a row are no longer a disturbance: the device may have been away.
TIMEOUTS_OF_A_SILENCE = 3


class NoAnswer(WireError):
    """The deadline passed, and the link is still open."""


class ByteLink(ABC):
    """Collects whatever arrives in `received`; the protocol removes what it has used.

    Several devices may share it, each from `join` to `leave`. They hold `turn` to use it.
    """

    # Seconds without a valid answer after which the link is thought dead and is reopened.
    longest_silence: float
    # So long an answer is waited for with the event loop held, which saves two turns of that loop.
    prompt_milliseconds = 0
    # Far more than the longest answer: a babbling device must not fill the memory.
    buffer_bytes = 4096
    why_closed = "the device has closed the link or was unplugged"

    def __init__(self, name: str) -> None:
        self.name = name
        self.received = bytearray()
        self.heard_at = 0.0
        self.sent = 0  # requests
        self.turn = asyncio.Lock()
        self.addressee = 0  # the device that is being asked, of those that share the link
        self.echoes: bool | None = None  # whether an adapter returns what is sent, once known
        self.problem = "not connected"
        self._descriptor: int | None = None
        self._poll = select.poll()
        self._waiter: asyncio.Future[None] | None = None
        self._alarm: asyncio.TimerHandle | None = None
        self._heard = 0  # bytes since the last request
        self._timeouts = 0
        self._silent_since = 0.0
        self._silent: set[int] = set()  # the devices that have timed out since the last answer
        self._users: set[Callable[[], None]] = set()
        self._opening = asyncio.Lock()

    @abstractmethod
    async def _open(self) -> int:
        """A non-blocking file descriptor. Raises WireError."""

    @abstractmethod
    def _release(self) -> None:
        """Close it, and discard what has not gone out: an old output must not arrive later."""

    @property
    def is_open(self) -> bool:
        return self._descriptor is not None

    def error(self, problem: str) -> WireError:
        return WireError(f"{self.name}: {problem}")

    async def join(self, on_lost: Callable[[], None]) -> None:
        """Opens the link unless another device has. Raises WireError."""
        self._users.add(on_lost)
        async with self._opening:
            if not self.is_open:
                await self.connect()

    def leave(self, on_lost: Callable[[], None]) -> None:
        """The last device to leave closes the link."""
        self._users.discard(on_lost)
        if not self._users:
            self.close()

    async def connect(self) -> None:
        descriptor = await self._open()
        self._descriptor, self._timeouts = descriptor, 0
        self.received.clear()
        self.heard_at = monotonic()  # a frame may have ended just now
        self._loop = asyncio.get_running_loop()
        self._poll.register(descriptor, select.POLLIN)
        self._loop.add_reader(descriptor, self._on_readable, descriptor)

    def close(self) -> None:
        if self._descriptor is not None:
            self._loop.remove_reader(self._descriptor)
            self._poll.unregister(self._descriptor)
            self._descriptor = None
            self._release()
            self._cancel_alarm()
            self._wake()

    def send(self, data: bytes) -> None:
        if self._descriptor is None:
            raise self.error(self.problem)
        self._heard = 0
        self.sent += 1
        try:
            if os.write(self._descriptor, data) == len(data):
                return
        except BlockingIOError:
            pass
        except OSError as error:
            self.lose(f"the link is lost: {error.strerror}")
            raise self.error(self.problem) from None
        self.lose("the device has stopped taking data")
        raise self.error(self.problem)

    async def receive(self, parse: Callable[[], T | None], seconds: float) -> T:
        """The first thing that `parse` finds in `received`."""
        answer = None
        if self.prompt_milliseconds:
            self.collect(self.prompt_milliseconds)
            answer = parse() if self.received else None
        if answer is None and (answer := await self.listen(parse, seconds)) is None:
            raise self._no_answer(seconds)
        self._timeouts = 0
        return answer

    async def listen(self, parse: Callable[[], T | None], seconds: float) -> T | None:
        """As `receive`, where silence is no fault."""
        deadline = monotonic() + seconds
        while True:
            if expired := monotonic() >= deadline:
                # If it was this host that stalled, the answer has been waiting all along.
                self.collect()
            if self.received and (answer := parse()) is not None:
                return answer
            if self._descriptor is None:
                raise self.error(self.problem)
            if expired:
                return None
            self._waiter = self._loop.create_future()
            self._wake_by(deadline)
            await self._waiter

    def collect(self, milliseconds: int = 0) -> None:
        # A serial port reads as empty both when idle and when unplugged; only poll can tell.
        descriptor = self._descriptor
        if (
            descriptor is not None
            and self._poll.poll(milliseconds)
            and self._reads_empty(descriptor)
        ):
            self.lose(self.why_closed)

    def _on_readable(self, descriptor: int) -> None:
        """The event loop has just polled, but `collect` may have taken the bytes since."""
        if self._reads_empty(descriptor):
            self.collect()

    def _reads_empty(self, descriptor: int) -> bool:
        """Reads what has arrived. True if the read succeeded and gave nothing."""
        try:
            data = os.read(descriptor, self.buffer_bytes)
        except BlockingIOError:
            return False
        except OSError as error:
            self.lose(f"the link is lost: {error.strerror}")
            return False
        if not data:
            return True
        self.received += data
        del self.received[: -self.buffer_bytes]
        self._heard += len(data)
        self.heard_at = monotonic()
        if self._waiter is not None:
            self._wake()
        return False

    def _wake_by(self, deadline: float) -> None:
        """One alarm serves many quick transactions: waking early only costs a look."""
        if self._alarm is None or self._alarm.when() > deadline:
            self._cancel_alarm()
            self._alarm = self._loop.call_at(deadline, self._on_alarm)

    def _on_alarm(self) -> None:
        self._alarm = None
        self._wake()

    def _cancel_alarm(self) -> None:
        if self._alarm is not None:
            self._alarm.cancel()
            self._alarm = None

    def _wake(self) -> None:
        waiter, self._waiter = self._waiter, None
        if waiter is not None and not waiter.done():
            waiter.set_result(None)

    def lose(self, problem: str) -> None:
        """Closes the link, and has its devices open it again."""
        self.problem = problem
        self.close()
        for on_lost in self._users:
            on_lost()

    def _no_answer(self, seconds: float) -> WireError:
        problem = f"no answer within {seconds:.2g} s"
        if self._heard:
            problem = f"no valid answer within {seconds:.2g} s, only damaged or stray bytes"
        if not self._timeouts:
            self._silent_since = monotonic() - seconds
            self._silent.clear()
        self._timeouts += 1
        self._silent.add(self.addressee)
        silence = monotonic() - self._silent_since
        is_long = self._timeouts >= TIMEOUTS_OF_A_SILENCE and silence > self.longest_silence
        if is_long and len(self._silent) >= len(self._users):
            self.lose(problem)
        return NoAnswer(f"{self.name}: {problem}")
