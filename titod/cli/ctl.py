"""`titod ctl`. It imports only the standard library, so that a stop is quick."""

import json
import math
import os
import sys
import time
from pathlib import Path

from titod.cli.command import CommandParser, Namespace
from titod.daemon.client import Client, NoDaemon, Refused, stop_rig
from titod.daemon.socket.protocol import Message
from titod.daemon.socket.status_text import status_text
from titod.errors import InputError, TitodError
from titod.support.numeric import parameter_value
from titod.support.plain_text import printable

_WITH_VALUES = {
    "setpoint": "set setpoints",
    "ramp": "move setpoints gradually",
    "output": "set actuators by hand",
    "set": "change parameters of the running controller",
}
_RAMP_OPTIONS = ("--rate", "--time")
_PLAIN = {
    "reload": "read the rig file again, and print the verdict",
    "save": "write the parameters that `set` has changed to the rig file",
    "stop": "trip the rig: the safe values, latched until reset",
    "reset": "clear a trip; the rig is then in safe mode",
    "wait": "wait for a daemon that is starting, and for the next period in which the rig answers",
}
_START_SECONDS, _POLL_SECONDS = 60.0, 0.1


def configure(command: CommandParser) -> None:
    command.path("RIG", "the rig file that the daemon runs")
    add = command.add_subparsers(dest="command", metavar="COMMAND", required=True).add_parser
    status = add("status", help="show the mode, the signals and the health")
    status.flag("--json", "print all of it as JSON")
    for name, summary in _WITH_VALUES.items():
        # With no options of its own, a value such as -1e-3 cannot be taken for one.
        add(name, help=summary, prefix_chars="\0", add_help=False).add_argument("words", nargs="*")
    mode = add("mode", help="switch to safe, manual or auto")
    mode.add_argument("choice", choices=("safe", "manual", "auto"))
    learning = add("learning", help="freeze, resume or reset the self-tuner")
    learning.add_argument("choice", choices=("freeze", "resume", "reset"))
    learning.flag("--yes", "do not ask before an experiment")
    programme = add("programme", help="start, pause, resume or abort a programme")
    programme.add_argument("choice", choices=("start", "pause", "resume", "abort"))
    programme.value("FILE", "to start: a path, or a name in programme_dir", nargs="?")
    trial = add("trial", help="mark a named span of the recording")
    trial.add_argument("choice", choices=("start", "end"))
    trial.value("NAME", "to start", nargs="?")
    acknowledge = add("acknowledge", help="say that an alarm has been seen")
    acknowledge.value("ALARM", "its name; else all", nargs="*")
    for name, summary in _PLAIN.items():
        add(name, help=summary)
    command.epilog = (
        "setpoint and output take pairs of a channel and a value, as in `setpoint 2 -0.5` or "
        "`setpoint speed 3 tension 1`. A channel is a name, or a number from 1. ramp takes the "
        "same pairs, and --rate or --time, as in `ramp T1 50 --rate 2/min`; `ramp cancel` "
        "stops every ramp where it is."
    )


def run(args: Namespace) -> None:
    if getattr(args, "words", None) in (["-h"], ["--help"]):
        print(_usage(args.command))
        return
    if args.command == "wait":
        _wait(args.rig)
        return
    request = _request(args)
    if args.command == "stop":
        answer = stop_rig(args.rig)
    else:
        with Client(args.rig) as daemon:
            if request == {"learning": "reset"}:
                _announce_experiment(daemon.status(), ask=not args.yes)
            answer = daemon.request(request)
    if args.command == "status":
        print(json.dumps(answer) if args.json else status_text(answer) + _bench_lines(answer))
        return
    message = "\n".join(map(printable, answer["message"].split("\n")))
    if not answer["ok"]:
        raise Refused(message)
    print(message)


def _wait(rig: Path) -> None:
    began, last = time.monotonic(), None
    while True:
        try:
            with Client(rig) as daemon:
                status = daemon.status()
        except NoDaemon as error:
            last, problem, period = -1, str(error), 0.0
        else:
            last, health = status["seq"] if last is None else last, status["health"]
            if status["seq"] > last and health["wire"] == "ok":
                return
            problem, period = health["wire_problem"] or "no period has ended", status["period"]
        if time.monotonic() > began + _START_SECONDS + period:
            raise TitodError(f"after {time.monotonic() - began:.0f} s: {printable(problem)}")
        time.sleep(_POLL_SECONDS)


def _bench_lines(status: Message) -> str:
    lines = [
        f"{each['name']} = {json.dumps(each['value'])} differs from the file, which has "
        + ("none" if each["in_file"] is None else json.dumps(each["in_file"]))
        for each in status.get("parameters", ())
        if each["value"] != each["in_file"]
    ]
    if signals := status.get("signals"):
        shown = (f"{name} = {math.nan if x is None else x:.5g}" for name, x in signals.items())
        lines.append(f"the law's signals: {', '.join(shown)}")
    if status.get("trial"):
        lines.append(f"the trial {status['trial']} is running")
    return "".join(f"\n{printable(line)}" for line in lines)


def _announce_experiment(status: Message, *, ask: bool) -> None:
    """Only a person at a terminal is asked, so that scripts go on working."""
    if status["belief"]["state"] == "fixed" or status.get("model_in_file"):
        return
    when = "at once" if status["mode"] == "auto" else "when the mode is next auto"
    print(
        f"The rig file has no model, so this starts an open-loop experiment {when}: the actuators "
        "move by themselves, and the setpoints are not held until the rig is learnt.",
        file=sys.stderr,
        flush=True,
    )
    if ask and status["mode"] == "auto" and sys.stdin is not None and sys.stdin.isatty():
        print("Start it? [y/N] ", end="", file=sys.stderr, flush=True)
        if sys.stdin.readline().strip().lower() not in ("y", "yes"):
            raise TitodError("not confirmed, so the learnt model is kept")


def _request(args: Namespace) -> Message:
    if args.command == "programme":
        return {"programme": _programme(args.choice, args.file)}
    if args.command == "acknowledge":
        return {"acknowledge": " ".join(args.alarm) or True}
    if args.command == "trial":
        if (args.choice == "start") != bool(args.name):
            raise InputError("usage: titod ctl RIG trial start NAME, or trial end")
        return {"trial": args.name}
    if args.command == "save":
        return {"save_parameters": True}
    if "words" not in args:
        return {args.command: getattr(args, "choice", True)}
    words = [word for word in args.words if word != "--"]
    if args.command == "set":
        if not words or len(words) % 2:
            raise InputError(_usage("set"))
        return {"set": dict(zip(words[::2], map(parameter_value, words[1::2]), strict=True))}
    if args.command == "ramp":
        return {"ramp": _ramp(words)}
    return {args.command: _values(words, args.command)}


def _programme(action: str, file: str | None) -> str | Message:
    if (action == "start") != bool(file):
        raise InputError("usage: titod ctl RIG programme start FILE, or pause, resume or abort")
    if not file:
        return action
    is_path = "/" in file or os.path.isfile(file)  # noqa: PTH113 - it never raises
    return {"file": str(Path(file).absolute())} if is_path else {"start": file}


def _ramp(words: list[str]) -> str | Message:
    if words == ["cancel"]:
        return "cancel"
    ramp: Message = {}
    pairs, rest = [], iter(words)
    for word in rest:
        option, _, value = word.partition("=")
        if option in _RAMP_OPTIONS:
            ramp[option.removeprefix("--")] = value or next(rest, "")
        else:
            pairs.append(word)
    return {"to": _values(pairs, "ramp"), **ramp}


def _values(words: list[str], command: str) -> dict[str, float]:
    if not words or len(words) % 2:
        raise InputError(_usage(command))
    values = dict(zip(words[::2], map(_number, words[1::2]), strict=True))
    if 2 * len(values) != len(words):
        raise InputError("a channel is given twice")
    return values


def _usage(command: str) -> str:
    if command == "set":
        return "usage: titod ctl RIG set NAME VALUE [NAME VALUE ...]; a list is written '[1, 0.5]'"
    options = " [--rate 2/min | --time 10min]" if command == "ramp" else ""
    return (
        f"usage: titod ctl RIG {command} CHANNEL VALUE [CHANNEL VALUE ...]{options}; "
        "a channel is a name, or a number from 1"
    )


def _number(word: str) -> float:
    try:
        value = float(word.replace("−", "-"))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"'{printable(word, 40)}' is not a finite number; write it as in -0.5")
    return value
