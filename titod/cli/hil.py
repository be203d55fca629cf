"""`titod hil`."""

import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from titod.cli.command import CommandParser, Namespace, check_outputs
from titod.config.load import parse_section, read_text
from titod.errors import InputError
from titod.hil_sim.hil.load import Scenario, find_scenarios, load_scenario, shipped_scenarios
from titod.hil_sim.hil.outcome import Outcome, junit_xml
from titod.hil_sim.hil.runner import play
from titod.hil_sim.hil.scenario import ScenarioFile
from titod.support.output_file import write_text

_MAX_JOBS = 64


def configure(command: CommandParser) -> None:
    command.value(
        "SCENARIO",
        "a file, a folder, or a shipped scenario or group; none lists the shipped ones",
        dest="scenarios",
        nargs="*",
    )
    command.flag("--all", "run every shipped scenario")
    command.value("-j --jobs N", "run N at a time", int, default=1)
    command.output("--junit FILE", "also write JUnit XML")
    command.path("--keep FOLDER", "keep the logs and recordings in this new folder")
    command.flag("-v --verbose", "print passed checks too")


def run(args: Namespace) -> int:
    if not 1 <= args.jobs <= _MAX_JOBS:
        raise InputError(f"--jobs must be from 1 to {_MAX_JOBS}")
    paths = [path for name in args.scenarios for path in find_scenarios(name)]
    paths += shipped_scenarios().values() if args.all else ()
    if not paths:
        _list_shipped()
        return 0
    scenarios = [load_scenario(path) for path in paths]
    check_outputs(args, *paths, *(scenario.rig.path for scenario in scenarios))
    outcomes = _play_all(scenarios, _folders(scenarios, args.keep), args.jobs, args.verbose)
    if args.junit:
        write_text(args.junit, junit_xml(outcomes))
    passed = sum(outcome.passed for outcome in outcomes)
    print(f"{passed} of {len(outcomes)} scenarios passed")
    return int(passed < len(outcomes))


def _list_shipped() -> None:
    known = shipped_scenarios()
    for name, path in known.items():
        description = parse_section(ScenarioFile, read_text(path), path).description
        print(f"{name:{max(map(len, known))}}  {description}")
    print("\nRun one by its name, a group as in `titod hil wire`, or all with --all.")


def _folders(scenarios: list[Scenario], keep: Path | None) -> list[Path | None]:
    if keep is None:
        return [None] * len(scenarios)
    folders = [keep / f"{number:02}-{each.name}" for number, each in enumerate(scenarios, 1)]
    try:
        for folder in folders:
            folder.mkdir(parents=True)
    except OSError as error:
        raise InputError(f"{error.filename}: {error.strerror}; give --keep a new folder") from None
    return list(folders)


def _play_all(
    scenarios: list[Scenario], folders: list[Path | None], jobs: int, verbose: bool
) -> list[Outcome]:
    for number in (signal.SIGTERM, signal.SIGHUP):  # as Ctrl-C, so that no process is left
        signal.signal(number, signal.default_int_handler)
    width, outcomes = max(len(scenario.name) for scenario in scenarios), []
    cancel, pool = threading.Event(), ThreadPoolExecutor(jobs)
    try:
        for outcome in pool.map(play, scenarios, folders, [cancel] * len(scenarios)):
            print(outcome.headline(width), flush=True)
            if verbose or len(scenarios) == 1 or not outcome.passed:
                print(outcome.details(), flush=True)
            outcomes.append(outcome)
    finally:
        cancel.set()
        pool.shutdown(cancel_futures=True)
    return outcomes
