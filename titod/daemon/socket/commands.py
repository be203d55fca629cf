"""Carries out an operator's request, and words the answer."""

from titod.daemon.alarms.keeper import AlarmKeeper
from titod.daemon.aside import why_not_stand_aside
from titod.daemon.engine import Engine
from titod.daemon.foreign import custody_status
from titod.daemon.reload import Reloader
from titod.daemon.retuning import Retuning
from titod.daemon.socket.protocol import Message
from titod.daemon.socket.requests import BadRequest, Request, channel_values
from titod.daemon.socket.setpoint_commands import SetpointCommands, listed
from titod.daemon.socket.status import StatusReporter
from titod.daemon.state.model_keeper import ModelKeeper
from titod.daemon.state.setpoint_keeper import SetpointKeeper
from titod.errors import InputError
from titod.loop import messages as msg
from titod.records.trials import trial_events

_LEARNING_DONE = {"freeze": "is frozen", "resume": "goes on", "reset": "starts afresh"}


class Commands:
    def __init__(
        self,
        engine: Engine,
        reloader: Reloader,
        reporter: StatusReporter,
        keeper: ModelKeeper,
        setpoints: SetpointKeeper,
        alarms: AlarmKeeper,
    ) -> None:
        self.stands_aside = False
        self._alarms = alarms
        self._retuning = Retuning(engine, reloader)
        self._trial: str | None = None
        self._engine, self._reloader = engine, reloader
        self._reporter, self._keeper = reporter, keeper
        self._setpoints = SetpointCommands(engine, setpoints)

    async def close(self) -> None:
        await self._setpoints.close()

    async def answer(self, request: Request) -> Message:
        match request.command:
            case "status":
                return {
                    "signals": {},
                    **await self._reporter.status(),
                    **self._alarms.status(),
                    "parameters": self._retuning.table(),
                    "trial": self._trial,
                    **custody_status(self._engine.link, self._engine.core),
                    "dashboard": self._engine.rig.web.url,
                    "id": request.id,
                }
            case "acknowledge":
                name = None if request.argument is True else request.argument
                return request.answer(*self._alarms.acknowledge(name, request.by or "somebody"))
            case "trial":
                answer = request.answer(*self._mark_trial(request.argument))
                return {**answer, "seq": self._engine.feed.seq}
            case "note":
                self._engine.note("command", request.argument + request.signature)
                return request.answer(True, "noted")
            case "stop":
                return await self._stop(request)
            case "reset":
                return await self._reset(request)
            case "reload":
                done, verdict = await self._reloader.request()  # it tells why it refuses
                self._engine.note("command" if done else "refused", f"reload{request.signature}")
                return request.answer(done, verdict)
        return self._noted(request, *await self._carry_out(request))

    def _noted(self, request: Request, done: bool, message: str) -> Message:
        if done:
            self._engine.note("command", message + request.signature)
        else:
            self._engine.note("refused", f"{request.command}: {message}{request.signature}")
        return request.answer(done, message)

    def _mark_trial(self, name: str | None) -> tuple[bool, str]:
        """A new trial ends the one before it."""
        if name is None and self._trial is None:
            return False, "no trial is running"
        messages = trial_events(self._trial, name)
        self._trial = name
        for message in messages:
            self._engine.note("trial", message)
        return True, f"the trial {messages[-1]}"

    async def _carry_out(self, request: Request) -> tuple[bool, str]:
        engine = self._engine
        if (request.command, request.argument) == ("learning", "reset") and self._keeper.forget():
            return True, "the learnt model is forgotten"
        if request.command == "stand_aside":
            mode = "tripped" if engine.trip_cause else engine.core.mode
            if refusal := why_not_stand_aside(engine.rig.path, mode):
                return False, refusal
            self.stands_aside = True
            engine.link.end()
            return True, "the daemon stands aside for commissioning"
        try:
            if request.command == "set":
                return True, await self._retuning.set(request.argument)
            if request.command == "save_parameters":
                return True, await self._retuning.save()
            command, done = await self._translate(request)
        except (BadRequest, InputError) as error:
            return False, str(error)
        if (refusal := await engine.submit(command)) is not None:
            return False, refusal
        if engine.rig.is_watched:
            done += f"; {engine.link.outcome}"
        return True, done + await self._setpoints.confirmation(command)

    async def _stop(self, request: Request) -> Message:
        await self._engine.stop(msg.Stop().cause)
        self._engine.note("command", f"stop{request.signature}")
        link = self._engine.link
        message = f"stopped: {link.outcome}, and latched until reset"
        if not link.confirmed:
            message = (
                "tripped, but THE RIG HAS NOT CONFIRMED THE SAFE VALUES; they are sent again in "
                f"every period: {link.problem}"
            )
        return {**request.answer(True, message), "confirmed": link.confirmed}

    async def _reset(self, request: Request) -> Message:
        """It is confirmed if the rig then answers, and has not tripped again."""
        engine, link = self._engine, self._engine.link
        done = "there was no trip to reset" if engine.trip_cause is None else "the trip is reset"
        if (refusal := await engine.submit(msg.Reset())) is not None:
            return self._noted(request, False, refusal)
        if engine.trip_cause is not None:
            done = f"the trip was reset, but the rig has tripped again: {engine.trip_cause}"
        elif link.state != "ok":
            done += f", but the rig does not answer ({link.problem or 'no reply yet'})"
        elif engine.rig.is_watched:
            done += f"; {link.outcome}"
        elif engine.core.mode is msg.Mode.SAFE:
            done += "; now in safe mode, until you choose auto or manual"
        confirmed = engine.trip_cause is None and link.state == "ok"
        return {**self._noted(request, True, done), "confirmed": confirmed}

    async def _translate(self, request: Request) -> tuple[msg.Command, str]:
        """The core's command, and what to say when it has been carried out."""
        channels, argument = self._engine.core.settings.channels, request.argument
        match request.command:
            case "output":
                values = channel_values(argument, channels.actuators)
                return msg.SetOutput(values), f"output {listed(values, channels.actuators)}"
            case "mode":
                return msg.SetMode(msg.Mode(argument)), f"now in {argument} mode"
            case "learning":
                return msg.SteerLearning(argument), f"learning {_LEARNING_DONE[argument]}"
        return await self._setpoints.translate(request)
