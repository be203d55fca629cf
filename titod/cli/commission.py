"""`titod commission`."""

import itertools
import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from titod.cli.command import CommandParser, Namespace, check_outputs, number
from titod.cli.progress import repeating
from titod.cli.sessions import conduct, confirm
from titod.cli.streams import warn
from titod.commissioning.conduct import Commissioned, Commissioning, Point, point_from_log
from titod.commissioning.experiment_log import ExperimentLog, LogFile
from titod.commissioning.monitored import learn_monitored
from titod.commissioning.points import parse_points
from titod.commissioning.report import plan_text, result_text
from titod.commissioning.rewrite import write_tuned
from titod.commissioning.sweep import parse_range
from titod.commissioning.tuning import starting_tuning
from titod.config.controllers.two_dof import TwoDofSection
from titod.config.load import parse_rig, read_text
from titod.config.rig import RigFile
from titod.config.wiring import addresses
from titod.daemon.session import starting_where_found
from titod.errors import DesignError, FitError, InputError, TitodError
from titod.hil_sim.plants.build import build_plant
from titod.support.output_file import check_output
from titod.support.plain_text import printable


def configure(command: CommandParser) -> None:
    command.path("RIG")
    command.output("--out TUNED.toml", "RIG with a new [controller]", required=True)
    command.flag("--simulate", "experiment on [plant], at full speed")
    command.flag("--yes", "do not ask before moving the rig")
    command.value("--speed 0..1", "0 is gentle, 1 is fast; default 0.5", number(0, 1))
    command.value(
        "--excitation SHARE",
        "the largest swing, as a share of each actuator's range; default 0.1",
        number(0.001, 0.5),
    )
    command.values(
        "--point SENSOR=VALUE,...",
        "learn a model at these setpoints too; give it once for each point",
    )
    command.values(
        "--range SENSOR=LOW:HIGH,...", "learn what is not linear over this range of setpoints"
    )
    command.add_argument(
        "--loop",
        choices=("auto", "open", "closed"),
        default="auto",
        help="whether RIG's own [controller] holds the rig meanwhile; default: if it may be needed",
    )
    command.path("--log LOG.csv", "the experiment's data; default TUNED.log.csv")
    earlier = command.add_mutually_exclusive_group().add_argument
    earlier("--resume", type=Path, metavar="LOG.csv", help="go on with a stopped experiment")
    earlier("--from-log", type=Path, metavar="LOG.csv", help="fit one as it stands; nothing moves")


def run(args: Namespace) -> None:
    text = read_text(args.rig)
    rig = parse_rig(text, args.rig)
    if len(rig.controlled) > len(rig.actuators):
        raise InputError(
            f"{rig.path}: {len(rig.actuators)} actuators cannot hold {len(rig.controlled)} sensors "
            "at their setpoints; add an actuator, or give a sensor control = false"
        )
    check_outputs(args)
    if not (args.simulate or args.from_log):
        rig = starting_where_found(rig)
    tuning = starting_tuning(rig, speed=args.speed, excitation=args.excitation)
    if args.from_log and args.range:
        raise InputError("--range moves the rig, and --from-log does not; use --resume instead")
    if args.from_log:
        log = ExperimentLog.read(args.from_log, rig)
        log_path, result = args.from_log, _fit_log(args.from_log, log, rig, tuning)
    else:
        log_path, log, result = _experiment(args, rig, tuning)
    with _naming_log(log_path, log):
        remarks = learn_monitored(rig, log, result.points[0].tuned)
        write_tuned(rig, text, result.controller_table(), args.out)
    print(f"\n{result_text(rig, result.points)}\n")
    for remark in remarks:
        print(printable(f"{remark}."))
    print(printable(f"The experiment's data are in {log_path}."))
    print(printable(f"Wrote {args.out}. Next: titod run {args.out}"))


def _experiment(
    args: Namespace, rig: RigFile, tuning: TwoDofSection
) -> tuple[Path, ExperimentLog, Commissioned]:
    path, targets = _log_path(args, rig), parse_points(rig, args.point)
    if targets and not tuning.adapt:
        raise InputError(f"{rig.path}: --point needs adapt = true, to blend between the points")
    log = ExperimentLog.read(args.resume, rig) if args.resume else ExperimentLog(rig)
    if log.points > len(targets) + 1:
        raise InputError(f"{args.resume} has {log.points} points; give the same --point options")
    plant = build_plant(rig) if args.simulate else None
    target = "the simulated [plant]" if plant else addresses(rig)
    work = Commissioning(rig, tuning, targets, args.loop, log, ends=parse_range(rig, args.range))
    print(plan_text(work, targets, target), flush=True)
    if not args.simulate:
        confirm(rig, asking=not args.yes)
        if not (args.resume and path.resolve() == args.resume.resolve()):
            _set_aside(path)
    file = LogFile(path, log)
    try:
        with _naming_log(path, log), repeating(file.flush, patient=True):
            return path, log, conduct(work, plant)
    finally:
        if file.problem:  # it must not hide what the experiment has to say about the rig
            warn(file.problem)


def _fit_log(path: Path, log: ExperimentLog, rig: RigFile, tuning: TwoDofSection) -> Commissioned:
    found: list[Point] = []
    for point in range(1, max(log.points, 1) + 1):
        try:
            found.append(point_from_log(rig, tuning, log, point))
        except (FitError, DesignError) as error:
            if not found:
                raise FitError(
                    f"{path}: {error}. Nothing is written; go on with --resume"
                ) from None
            warn(f"point {point} is left out: {error}")
    return Commissioned(found)


def _log_path(args: Namespace, rig: RigFile) -> Path:
    """A simulation has a name of its own, so that it cannot replace or join a real rig's data."""
    beside = Path(rig.rig.name) if args.out.exists() and not args.out.is_file() else args.out
    default = beside.with_name(f"{beside.stem}.{'simulated' if args.simulate else 'log'}.csv")
    path: Path = args.log or (default if args.simulate else args.resume or default)
    check_output(path, [args.rig])
    if path.resolve() == args.out.resolve():
        raise InputError(f"{args.out} is both --out and --log; name two files")
    return path


def _set_aside(path: Path) -> None:
    if path.is_file():
        names = (path.with_name(f"{path.stem}.{k}{path.suffix}") for k in itertools.count(1))
        kept = path.rename(next(name for name in names if not name.exists()))
        print(printable(f"The earlier {path} is now {kept}."))


@contextmanager
def _naming_log(path: Path, log: ExperimentLog) -> Iterator[None]:
    try:
        yield
    except TitodError as error:
        if len(log):
            name = shlex.quote(str(path))
            error.args = (
                f"{error}. The {len(log)} periods so far are kept: add --resume {name} to go on, "
                f"or --from-log {name} to fit them as they stand",
            )
        raise
