"""`titod simulate`."""

import sys

from titod.cli.arguments import add_plot_and_seed, is_standard_output
from titod.cli.command import CommandParser, Namespace, check_outputs
from titod.cli.streams import warn
from titod.config.load import load_rig
from titod.config.rig import RigFile
from titod.hil_sim.score import Score, scenario_warnings
from titod.hil_sim.simulation import simulate, simulate_programme
from titod.records.run import Run
from titod.records.run_csv import run_text, write_run
from titod.support.plain_text import printable, table

_EVENTS_SHOWN = 20


def configure(command: CommandParser) -> None:
    command.path("RIG", "with [plant] and [scenario]")
    command.output("--out RUN.csv", "every period; - prints it")
    command.path("--programme FILE", "play this programme instead of [scenario]")
    add_plot_and_seed(command)


def run(args: Namespace) -> int:
    rig = load_rig(args.rig)
    if piped := is_standard_output(args.out):
        args.out = None
    check_outputs(args)
    if args.programme:
        result = simulate_programme(rig, args.programme, args.seed)
    else:
        for warning in scenario_warnings(rig):
            warn(warning)
        result = simulate(rig, args.seed)
    if piped:
        sys.stdout.writelines(run_text(result))
    elif args.out:
        write_run(args.out, result)
    if args.plot:
        from titod.plots.runs import plot_run  # matplotlib takes longer to load than most runs

        plot_run(args.plot, result, rig)
    score = Score.of(result, rig)
    print(_summary(rig, result, score), file=sys.stderr if piped else sys.stdout, flush=True)
    if score.failed:
        print(f"titod: {printable(score.outcome)}", file=sys.stderr)
    return int(score.failed)


def _summary(rig: RigFile, result: Run, score: Score) -> str:
    sensors = [
        (sensor.name, f"{iae:.4g}" if sensor.control else "-", f"{y.min():.4g}", f"{y.max():.4g}")
        for sensor, iae, y in zip(rig.sensors, score.iae, result.y.T, strict=True)
    ]
    total = ("sum", f"{sum(score.iae):.4g}", "", "")
    actuators = [
        (actuator.name, f"{travel:.4g}", f"{100 * share:.1f} %")
        for actuator, travel, share in zip(rig.actuators, score.travel, score.at_limit, strict=True)
    ]
    events = [printable(f"{e.t:8g} s  {e.kind}: {e.message}") for e in result.events]
    if len(events) > _EVENTS_SHOWN:
        events[_EVENTS_SHOWN:] = [f"and {len(events) - _EVENTS_SHOWN} more, in the run CSV"]
    trips = f"{len(result.trips) or 'no'} trip{'s' * (len(result.trips) > 1)}"
    parts = [
        f"{rig.rig.name}: {len(result.t)} periods of {rig.rig.period:g} s, {trips}",
        table([("sensor", "IAE", "lowest", "highest"), *sensors, total]),
        table([("actuator", "travel", "at a limit"), *actuators]),
        "\n".join(events),
    ]
    return "\n\n".join(filter(None, parts))
