"""`titod check RIG`."""

import time

from titod.cli.command import CommandParser, Namespace
from titod.cli.streams import warn
from titod.config.load import MAX_MEGABYTES, parse_rig
from titod.config.numerics import calculating_from
from titod.config.review import review
from titod.config.rig import RigFile
from titod.daemon.alarms.delivery import Destination, listed_urls
from titod.daemon.alarms.notices import Notice, SenderSettings
from titod.daemon.mqtt.settings import broker_settings
from titod.errors import InputError, TitodError
from titod.hil_sim.plants.build import build_plant
from titod.hil_sim.simulation import scenario_programmes
from titod.programmes.file import programme_summary
from titod.support.plain_text import printable
from titod.support.text_file import decode, read_bytes
from titod.web.options import Options


def configure(command: CommandParser) -> None:
    command.path("RIG", "the rig file")
    command.path("--programme FILE", "check this programme too")
    command.flag("--notify", "send a test to each [notify] URL")
    command.flag("--strict", "exit with 1 if there is a warning")


def run(args: Namespace) -> int:
    text, guessed = decode(read_bytes(args.rig, MAX_MEGABYTES), args.rig)
    rig = parse_rig(text, args.rig)
    result = review(rig)
    _check_broker_files(rig)
    result.warnings += _about_dashboard(rig)
    if guessed:
        result.warnings.append(
            "the file is not Unicode and was read as Windows-1252; save as UTF-8"
        )
    if rig.plant is not None:
        with calculating_from(rig.path, "plant"):
            build_plant(rig).measure()
        result.findings["plant"] = rig.plant.kind
    if rig.scenario is not None:
        events = len(rig.scenario.events)
        result.findings["scenario"] = f"{rig.scenario.duration:g} s, {events} event(s)"
        scenario_programmes(rig)
    if args.programme:
        result.findings["programme"] = programme_summary(args.programme, rig)
    destinations = _destinations(rig, needed=args.notify)
    if destinations:
        result.findings["notify"] = ", ".join(each.label for each in destinations)
    print(printable(f"{args.rig}: ok"))
    for section, finding in result.findings.items():
        print(printable(f"  {section:<12}{finding}"), flush=True)
    for warning in result.warnings:
        warn(warning)
    if args.notify:
        _send_test(rig, destinations)
    return int(args.strict and bool(result.warnings))


def _destinations(rig: RigFile, *, needed: bool) -> list[Destination]:
    found = [Destination(*each) for each in listed_urls(SenderSettings.of_rig(rig)).items()]
    if needed and not found:
        raise InputError(f"{rig.path} names nowhere to send a test; add urls to [notify]")
    if problems := [each.problem for each in found if each.problem]:
        raise InputError(f"{rig.path}: {'; '.join(problems)}")
    return found


def _send_test(rig: RigFile, destinations: list[Destination]) -> None:
    notice = Notice.of(
        rig.rig.name, "a test from titod check; nothing is wrong", time.time(), "info"
    )
    problems = []
    for destination in destinations:
        if problem := destination.send(notice):
            problems.append(problem)
        else:
            print(printable(f"sent a test to {destination.label}"), flush=True)
    if problems:
        raise TitodError(f"the test was not delivered: {'; '.join(problems)}")


def _check_broker_files(rig: RigFile) -> None:
    if rig.mqtt is not None:
        # A credential exists only inside the systemd unit.
        mqtt = rig.mqtt.model_copy(update={"password_credential": None})
        broker_settings(rig.model_copy(update={"mqtt": mqtt}))


def _about_dashboard(rig: RigFile) -> list[str]:
    """Only a warning, since `titod web` has options that replace the keys of `[web]`."""
    try:
        Options.of_rig(rig)
    except InputError as error:
        return [f"[web]: {error}"]
    return []
