"""`titod measure`."""

import json
import sys
from contextlib import nullcontext, redirect_stdout

from titod.cli.command import CommandParser, Namespace, check_outputs, number
from titod.cli.sessions import conduct, confirm
from titod.cli.streams import warn
from titod.commissioning.feedback import fixed_controller
from titod.commissioning.measurement import Measurement
from titod.commissioning.measurement_report import (
    FILE_KINDS,
    measured_facts,
    measured_text,
    save_response,
)
from titod.commissioning.report import measurement_plan
from titod.commissioning.thresholds import USUAL_EXCITATION
from titod.config.controllers.base import ModelHoldingSection
from titod.config.load import load_rig
from titod.config.rig import RigFile
from titod.config.runtime import rig_channels
from titod.config.wiring import addresses
from titod.controllers.base import Controller
from titod.daemon.session import starting_where_found
from titod.daemon.state.saved import SavedState
from titod.errors import DesignError, InputError
from titod.hil_sim.plants.build import build_plant
from titod.models.sampling import sampled
from titod.models.statespace import StateSpace


def configure(command: CommandParser) -> None:
    command.path("RIG")
    command.flag("--simulate", "measure on [plant], at full speed")
    command.flag("--yes", "do not ask before moving the rig")
    command.value(
        "--excitation SHARE",
        "the largest added signal, as a share of each actuator's range; default %(default)s",
        number(0.001, 0.5),
        default=USUAL_EXCITATION,
    )
    command.flag("--json", "print the result as JSON")
    command.output("--out FILE", f"save G, S and T, as {', '.join(FILE_KINDS)}")
    command.figure("--plot FILE", "draw them over the model's, as .png, .svg, .pdf")


def run(args: Namespace) -> None:
    rig = load_rig(args.rig)
    check_outputs(args)
    if args.out and args.out.suffix.lower() not in FILE_KINDS:
        raise InputError(f"{args.out}: end the name with {', '.join(FILE_KINDS)}")
    rig = rig if args.simulate else starting_where_found(rig)
    plant = build_plant(rig) if args.simulate else None
    law, channels = _law(rig, simulated=args.simulate), rig_channels(rig)
    work = Measurement(rig, law, args.excitation)
    with redirect_stdout(sys.stderr) if args.json else nullcontext():
        place = "the simulated [plant]" if plant else addresses(rig)
        print(measurement_plan(rig, law.kind, args.excitation, place), flush=True)
        if not args.simulate:
            confirm(rig, asking=not args.yes)
    found = conduct(work, plant)
    facts = measured_facts(found, channels, work.periods)
    print(json.dumps(facts, indent=2) if args.json else f"\n{measured_text(facts)}", flush=True)
    for warning in facts["warnings"]:
        warn(warning)
    if args.out:
        save_response(args.out, found.response, channels.period, [args.rig])
    if args.plot:
        from titod.plots.loop_response import plot_loop_response  # matplotlib is slow to import

        model, feedback = _modelled(rig, law)
        plot_loop_response(args.plot, found.response, channels, model, feedback)


def _law(rig: RigFile, *, simulated: bool) -> Controller:
    """The one that the daemon would run, with its learning stopped."""
    knowledge = None if simulated else SavedState(rig).knowledge()
    return fixed_controller(rig, knowledge.for_rig(rig) if knowledge else None)


def _modelled(rig: RigFile, law: Controller) -> tuple[StateSpace | None, StateSpace | None]:
    """The rig and the feedback, as far as the file describes them."""
    design, section = law.belief().applied, rig.controller
    if design is None and isinstance(section, ModelHoldingSection):
        try:
            design = section.design(rig_channels(rig))
        except DesignError as error:
            warn(f"the plot has no model's curves: {error}")
    if design is None or design.model is None:
        return None, None
    return sampled(design.model, rig.rig.period), design.law.feedback()
