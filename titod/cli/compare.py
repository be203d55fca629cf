"""`titod compare`."""

import json
import random
import sys
from collections.abc import Mapping

from titod.bench.verdict import Comparison
from titod.cli.arguments import add_plot_and_seed
from titod.cli.command import CommandParser, Namespace, check_outputs, positive_time
from titod.cli.progress import repeating
from titod.cli.streams import warn
from titod.config.load import load_rig
from titod.config.rig import RigFile
from titod.config.runtime import build_controller
from titod.errors import InputError, TitodError
from titod.hil_sim.comparison import contenders, swept, with_one_model, with_scenario_of
from titod.hil_sim.model_plant import MODEL_NOTE, plant_or_model
from titod.hil_sim.score import scenario_warnings
from titod.hil_sim.simulation import simulate
from titod.records.run import Run
from titod.support.durations import duration_text
from titod.support.output_file import write_text
from titod.support.plain_text import printable

_LIVE_REPEATS, _MOST_RUNS = 5, 1000


def configure(command: CommandParser) -> None:
    command.path("RIG", "gives the rig, the scenario and a first controller")
    command.path(
        "OTHER", "a rig file, or a file with only a [controller]", dest="others", nargs="*"
    )
    command.flag("--live", "move the real rig, and not a simulation")
    command.value("--repeats N", f"runs of each; else 1, or {_LIVE_REPEATS} live", int)
    command.path("--scenario FILE", "has the [scenario], in place of RIG")
    command.flag("--same-model", "give RIG's model to each OTHER that has none")
    command.value("--sweep NAME=A,B,...", "compare these values of a parameter")
    command.value(
        "--rest TIME", "live: rest so long before each run; else until settled", positive_time
    )
    command.flag("--yes", "live: do not ask before the rig moves")
    command.output("--report HTML", "write the overlay and the tables as a page")
    add_plot_and_seed(command)
    command.flag("--json", "print JSON instead of the tables")


def run(args: Namespace) -> int:
    rig = load_rig(args.rig)
    if args.scenario:
        rig = with_scenario_of(args.scenario, rig)
    repeats = (_LIVE_REPEATS if args.live else 1) if args.repeats is None else args.repeats
    rigs = contenders(rig, args.others, keep_twins=repeats > 1)
    if args.same_model:
        rigs = with_one_model(rigs, rig)
    if args.sweep:
        rigs = swept(rigs, args.sweep)
    if not 0 < repeats * len(rigs) <= _MOST_RUNS:
        raise InputError(f"--repeats must be at least 1, for at most {_MOST_RUNS} runs in all")
    if args.rest and not args.live:
        raise InputError("--rest is for --live; every simulated run begins from the same state")
    check_outputs(args)
    kinds = {name: build_controller(each).kind for name, each in rigs.items()}
    if args.live:
        runs, problem = _on_the_rig(rig, rigs, repeats, args)
    else:
        runs, problem = _simulated(rig, rigs, repeats, args.seed), None
    if runs:
        comparison = Comparison(rig, kinds, {name: runs[name] for name in rigs if name in runs})
        _tell(comparison, args, in_full=bool(args.live or args.sweep or args.repeats))
    if problem:
        raise TitodError(f"{problem}. The rig is at its safe values")
    return int(any(score.failed for score in comparison.scores.values()))


def _simulated(
    rig: RigFile, rigs: Mapping[str, RigFile], repeats: int, seed: int | None
) -> dict[str, list[Run]]:
    """Single runs share their noise. Repeated ones each have their own, as on a rig."""
    plant_or_model(rig)
    for warning in [*scenario_warnings(rig), *[MODEL_NOTE] * (rig.plant is None)]:
        warn(warning)
    seeds = random.Random(rig.plant.seed if rig.plant and seed is None else seed or 0)

    def play(each: RigFile) -> Run:
        own = seed if repeats == 1 else seeds.getrandbits(32)
        period = rig.rig.model_copy(update={"period": each.rig.period})
        plant_rig = rig.model_copy(update={"rig": period}) if rig.plant else rig
        return simulate(each, plant=plant_or_model(plant_rig, own))

    return {name: [play(each) for _ in range(repeats)] for name, each in rigs.items()}


def _on_the_rig(
    rig: RigFile, rigs: Mapping[str, RigFile], repeats: int, args: Namespace
) -> tuple[dict[str, list[Run]], str | None]:
    """The runs so far, and what ended them early."""
    from titod.bench.live import LiveComparison
    from titod.cli.sessions import confirm
    from titod.daemon.aside import borrowing_the_rig

    # Each round has every controller once, so that a drift of the rig meets them all alike.
    shuffler = random.Random(args.seed)
    order = [name for _ in range(repeats) for name in shuffler.sample(list(rigs), len(rigs))]
    live = LiveComparison(rig, rigs, order, args.rest)
    length = duration_text(live.periods * rig.rig.period)
    plan = f"{len(order)} runs of {length} on the rig. Before each it rests {live.holder}."
    print(printable(f"{plan} Ctrl-C writes the safe values."), file=sys.stderr)
    confirm(rig, asking=not args.yes)

    def show_news() -> None:
        while live.news:
            print(printable(live.news.pop(0)), file=sys.stderr)

    with borrowing_the_rig(rig), repeating(show_news):
        try:
            live.play()
        except KeyboardInterrupt:
            return live.runs, "interrupted"
    return live.runs, live.core.trip_cause and f"tripped: {live.core.trip_cause}"


def _tell(comparison: Comparison, args: Namespace, *, in_full: bool) -> None:
    print(
        json.dumps(comparison.facts(), indent=2) if args.json else comparison.text(in_full=in_full)
    )
    if args.plot:
        from titod.plots.runs import plot_runs

        plot_runs(args.plot, comparison.mean_runs(), comparison.rig)
    if args.report:
        from titod.bench.page import comparison_page

        simulated = (
            "Simulated on its [plant]." if comparison.rig.plant else f"Simulated: {MODEL_NOTE}."
        )
        page = comparison_page(comparison, "Measured on the rig." if args.live else simulated)
        write_text(args.report, page)
