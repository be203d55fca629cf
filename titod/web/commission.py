"""Commissioning from the page: `titod commission` as a child, while the daemon stands aside."""

import asyncio
import itertools
import re
import shutil
import signal
import socket
import subprocess
import time
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Literal

from titod.config.load import load_rig, read_text
from titod.config.paths import state_folder
from titod.daemon.aside import commissioning_address
from titod.daemon.host.locks import hold, wait_until_free
from titod.daemon.socket.address import NoDaemon
from titod.daemon.socket.protocol import Message
from titod.errors import InputError, TitodError
from titod.support.output_file import check_output, write_text
from titod.support.tether import python_command, tethered
from titod.web.desk import Desk
from titod.web.users import Person

_PROMPT = b"[y/N]"
_PROGRESS = re.compile(r"\s*(\d+)%\s+(.*)")
_HANDOVER_SECONDS = 60.0
_CONFIRM_SECONDS = 600.0
_CHOICES = ("speed", "excitation", "range")

Stage = Literal["idle", "planning", "planned", "running", "done", "failed"]


async def start_titod(*arguments: object, keep: Sequence[int] = ()) -> asyncio.subprocess.Process:
    """With three pipes, and the descriptors in `keep`.

    It ends if this server dies, since nobody could then stop an experiment from the page.
    """
    command, pipe = tethered(python_command("titod", *arguments), signal.SIGTERM), subprocess.PIPE
    return await asyncio.create_subprocess_exec(
        *command, stdin=pipe, stdout=pipe, stderr=pipe, pass_fds=keep
    )


class PageCommissioning:
    """Its methods raise TitodError. The rig file changes only on `accept`."""

    def __init__(self, rig_path: Path, desk: Desk) -> None:
        self.stage: Stage = "idle"
        self.plot: Path | None = None
        self._rig_path, self._desk = rig_path.absolute(), desk
        self._plan = self._report = self._problem = self._rig_text = ""
        self._progress, self._news = 0.0, deque[str](maxlen=200)
        # Beside the rig file, so that its relative paths hold in the tuned one too.
        self._tuned = self._rig_path.with_name(f".{rig_path.stem}.commissioned")
        self._child: asyncio.subprocess.Process | None = None
        self._work: asyncio.Task[None] | None = None
        self._answered, self._agreed = asyncio.Event(), False  # the question before the rig moves

    def view(self) -> Message:
        texts = {"plan": self._plan, "report": self._report, "problem": self._problem}
        progress = {"progress": self._progress, "news": list(self._news)}
        return {
            "stage": self.stage,
            **texts,
            **progress,
            "plot": self.plot and self.plot.parent.name,
        }

    async def act(self, admin: Person, action: str, argument: object) -> str:
        match action, self.stage:
            case "plan", "idle" | "failed":
                return self._begin(argument if isinstance(argument, dict) else {})
            case "confirm", "planned":
                return await self._confirm(admin)
            case "accept", "done":
                return await self._accept(admin)
            case "discard", _:
                await self.stop(admin)
                await self.close()
                self.stage, self.plot = "idle", None
                self._tuned.unlink(missing_ok=True)
                return await self._desk.record(admin, "commissioning is discarded")
        raise InputError(f"commissioning is {self.stage}, so that cannot be done now")

    @property
    def moves(self) -> bool:
        """Whether the experiment has the rig now, and not the daemon."""
        return self._agreed and self._child is not None and self._child.returncode is None

    async def stop(self, person: Person) -> bool:
        """True if an experiment had the rig. Raises TitodError if that may still be driven."""
        if not self.moves:
            self._cancel()  # no plan may be confirmed after a stop
            return False
        await self.close()
        self._news.append(f"stopped by {person.name}")
        if self.stage == "failed" and "at its safe values" not in self._problem:
            raise TitodError(f"commissioning has ended: {self._problem}")
        return True

    def _cancel(self) -> None:
        if self._child is not None and self._child.returncode is None:
            self._child.terminate()
        self._answered.set()

    async def close(self) -> None:
        self._cancel()
        if self._work is not None:
            await asyncio.wait([self._work])

    def _begin(self, choices: Message) -> str:
        rig = load_rig(self._rig_path)
        check_output(self._rig_path)  # or the result could not be accepted
        folder = state_folder(rig) / "commissioning" / time.strftime("%Y%m%dT%H%M%S")
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        options = [
            f"--{key}={choices[key]}" for key in _CHOICES if choices.get(key) not in (None, "")
        ]
        command = ["commission", self._rig_path, "--out", self._tuned, "--log", folder / "log.csv"]
        self._rig_text, self._plan, self._report, self._problem = read_text(rig.path), "", "", ""
        self._progress, self.plot, self.stage = 0.0, None, "planning"
        self._news.clear()
        self._answered, self._agreed = asyncio.Event(), False
        self._work = asyncio.create_task(self._run([*command, *options], folder))
        return "the plan is being made; nothing moves yet"

    async def _confirm(self, admin: Person) -> str:
        self.stage, answered = "running", self._answered
        try:
            with suppress(NoDaemon):  # none runs, or it has gone before it could answer
                answer = await self._desk.send(admin, {"stand_aside": True})
                if not answer["ok"]:
                    raise TitodError(answer["message"])
            await asyncio.to_thread(wait_until_free, load_rig(self._rig_path), _HANDOVER_SECONDS)
        except TitodError:
            self.stage = self.stage if answered.is_set() else "planned"
            raise
        if answered.is_set():
            raise TitodError("it was stopped before the rig was moved")
        self._agreed = True
        answered.set()
        return "the experiment begins"

    async def _accept(self, admin: Person) -> str:
        path = self._rig_path
        if read_text(path) != self._rig_text:
            raise TitodError(f"{path.name} has been edited since; the result is in {self._tuned}")
        names = (path.with_name(f"{path.name}.before-{n}") for n in itertools.count(1))
        kept = next(name for name in names if not name.exists())
        shutil.copy2(path, kept)
        write_text(path, read_text(self._tuned))
        self._tuned.unlink()
        self.stage, self.plot = "idle", None
        done = f"the tuning is accepted, and the old rig file is kept as {kept.name}"
        try:
            answer = await self._desk.send(admin, {"reload": True})
        except NoDaemon:
            return f"{done}; it holds when the daemon next starts or reloads"
        if not answer["ok"]:
            raise TitodError(f"{done}; but the daemon refuses it: {answer['message']}")
        return await self._desk.record(admin, done)

    async def _run(self, arguments: list[object], folder: Path) -> None:
        try:
            conflict = "another page is commissioning this rig"
            with hold(commissioning_address(self._rig_path), conflict, "wait") as lock:
                await self._experiment(arguments, lock)
            await self._draw(folder)
            self.stage = "done"
        except (TitodError, OSError) as error:
            self.stage, self._problem = "failed", str(error)

    async def _experiment(self, arguments: list[object], lock: socket.socket) -> None:
        self._child = child = await start_titod(*arguments, keep=[lock.fileno()])
        assert child.stdin and child.stdout and child.stderr
        listening = asyncio.create_task(self._listen(child.stderr))
        with suppress(asyncio.IncompleteReadError, ConnectionError):
            self._plan = _text(await child.stdout.readuntil(_PROMPT)).rpartition("\n")[0].strip()
            self.stage = "planned"
            with suppress(TimeoutError):
                await asyncio.wait_for(self._answered.wait(), _CONFIRM_SECONDS)
            self._answered.set()
            child.stdin.write(b"y\n" if self._agreed else b"n\n")
        lines = _text(await child.stdout.read()).strip().splitlines()
        self._report = "\n".join(line for line in lines if not line.startswith("Wrote "))
        await listening
        if await child.wait():
            unmoved = self._plan and not self._agreed
            last = "nothing was moved" if unmoved or not self._news else self._news[-1]
            last = re.sub(r"^titod( commission)?: (error: )?(argument )?", "", last)
            raise TitodError(last.partition(": add --resume")[0])

    async def _listen(self, stream: asyncio.StreamReader) -> None:
        async for line in stream:
            text = _text(line).strip()
            if found := _PROGRESS.match(text):
                self._progress, text = int(found[1]) / 100, found[2]
            if text and text not in list(self._news)[-1:]:
                self._news.append(text)

    async def _draw(self, folder: Path) -> None:
        self._news.append("drawing the plots")
        child = await start_titod("design", self._tuned, "--plot", folder / "design.png")
        await child.communicate()
        self.plot = None if child.returncode else folder / "design.png"


def _text(data: bytes) -> str:
    return data.decode(errors="replace")
