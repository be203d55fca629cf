"""A reload: prepared in a worker process, and swapped in between two periods."""

import asyncio
import logging
from dataclasses import replace
from functools import partial

from titod.config.rig import RigFile
from titod.daemon.engine import Engine
from titod.daemon.host.worker import Worker
from titod.daemon.mqtt.supervisor import BridgeSupervisor
from titod.daemon.plan import LoadedRig, prepare_rebuild, prepare_reload, tuning_of
from titod.daemon.socket.protocol import RELOAD_SECONDS
from titod.daemon.state.model_keeper import ModelKeeper
from titod.errors import InputError
from titod.loop.messages import SteerLearning
from titod.records.commands import Reload


class Reloader:
    def __init__(
        self, plan: LoadedRig, engine: Engine, keeper: ModelKeeper, bridge: BridgeSupervisor
    ) -> None:
        self.plan = plan
        self.in_file = plan.rig.require(plan.rig.controller, "controller")  # without any `set`
        self.changing = asyncio.Lock()  # held by whoever changes the engine's rig
        self._engine, self._keeper, self._bridge = engine, keeper, bridge
        # Not the controller's worker, which may be busy with a fit for many seconds.
        self._worker = Worker(niceness=3, time_limit=RELOAD_SECONDS, idle_seconds=10)
        self._wanted = asyncio.Event()
        self._next_verdict: asyncio.Future[tuple[bool, str]] | None = None

    def request(self) -> asyncio.Future[tuple[bool, str]]:
        """(accepted, verdict). Requests that arrive during a reload share the next one."""
        if self._next_verdict is None:
            self._next_verdict = asyncio.get_running_loop().create_future()
            self._wanted.set()
        return asyncio.shield(self._next_verdict)

    async def run(self) -> None:
        try:
            while await self._wanted.wait():
                self._wanted.clear()
                verdict, self._next_verdict = self._next_verdict, None
                if verdict is not None:
                    async with self.changing:
                        verdict.set_result(await self._reload())
        finally:
            await self._worker.close()

    async def rebuild(self, rig: RigFile) -> None:
        """Has the controller of `rig` take over. Raises InputError."""
        prepare = partial(prepare_rebuild, rig, self._keeper.knowledge())
        # A PID is designed in milliseconds, and starting the worker takes a second.
        is_quick = getattr(rig.controller, "kind", None) == "pid"
        command = await (asyncio.to_thread(prepare) if is_quick else self._worker.result(prepare))
        await self._swap_in(command)

    def note_tuning(self, rig: RigFile) -> None:
        """The running controller now has the parameters of `rig`."""
        self._engine.rig = rig
        tuning = tuning_of(rig.require(rig.controller, "controller"))
        self.plan = replace(self.plan, rig=rig, tuning=tuning)

    async def _reload(self) -> tuple[bool, str]:
        engine, knowledge = self._engine, self._keeper.knowledge()
        prepare = partial(prepare_reload, engine.rig, knowledge)
        try:
            plan, command = await self._worker.result(prepare)
        except InputError as error:
            engine.note("refused", f"reload: {error}")
            return False, f"{error}\nNot reloaded; control goes on as before."
        await self._swap_in(command)
        self.plan, self.in_file = plan, plan.rig.require(plan.rig.controller, "controller")
        set_aside = [self._keeper.set_aside(knowledge, why) for why in plan.learnt_problems]
        self._bridge.configure(plan.broker)
        engine.state.save_rig_text(plan.text)
        for warning in plan.warnings:
            engine.note("daemon", warning, logging.WARNING)
        how = "goes on unchanged" if command.controller is None else "has taken over"
        verdict = f"reloaded {plan.rig.path}; the {engine.core.controller.kind} controller {how}"
        return True, "\n".join([verdict, *plan.warnings, *set_aside])

    async def _swap_in(self, command: Reload) -> None:
        await asyncio.to_thread(self._engine.watch.follow, command.rig)
        frozen = self._engine.core.controller.belief().state == "frozen"
        swapped = self._engine.submit(command)
        if frozen and command.controller is not None:
            self._engine.submit(SteerLearning("freeze"))
        await swapped
