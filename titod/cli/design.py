"""`titod design`."""

import json

import numpy as np

from titod.cli.command import CommandParser, Namespace, check_outputs
from titod.cli.design_report import design_facts, design_text
from titod.config.described_parts import rig_parts
from titod.config.load import load_rig, problem_at
from titod.config.model import LinearModel
from titod.config.numerics import calculating_from
from titod.config.rig import RigFile
from titod.config.runtime import rig_channels
from titod.controllers.analysis import Analysis
from titod.controllers.design import Design
from titod.controllers.stability import UnstableLoop
from titod.errors import InputError, TitodError
from titod.models.sampling import Model


def configure(command: CommandParser) -> None:
    command.path("RIG", "with a [controller]")
    command.flag("--json", "print one JSON object")
    command.figure(
        "--plot PNG", "draw the step responses, the sensitivities and the poles; also .svg or .pdf"
    )
    command.figure(
        "--parameter-plane PNG", 'draw the stability boundary of each layer of kind = "sequential"'
    )
    command.output(
        "--pid OUT.toml",
        "write the rig file with the best PI or PID for its model, and print the gains",
    )
    command.path("--c DIR", "write the file's law as C, with test vectors")


def run(args: Namespace) -> None:
    rig = load_rig(args.rig)
    check_outputs(args)
    if args.pid or args.c:
        from titod.cli.handover import hand_over  # the searches are slow to import

        hand_over(rig, args)
        return
    with calculating_from(rig.path, "controller"):
        design, instability = _design(rig)
        model = design and (design.model or _linear_plant(rig))
        analysis = Analysis(design, model, rig_channels(rig)) if design and model else None
        facts = design_facts(rig, design, analysis)
    _draw(args, rig, design, analysis)
    print(json.dumps(facts, allow_nan=False) if args.json else design_text(facts))
    if instability is not None:
        raise problem_at(rig.path, ("controller",), instability)
    if analysis is not None and not analysis.stable:
        raise TitodError(f"{rig.path}: the loop is unstable; do not run this [controller]")


def _design(rig: RigFile) -> tuple[Design | None, str | None]:
    """A design refused as unstable is still worth showing, so it comes with the reason."""
    section = rig.require(rig.controller, "controller")
    try:
        return section.design(rig_channels(rig)), None
    except UnstableLoop as error:
        if error.design is None:
            raise
        return error.design, str(error)


def _linear_plant(rig: RigFile) -> Model | None:
    """Stands in for the model of a controller that has none."""
    plant = rig.plant
    if isinstance(plant, LinearModel) and np.all(np.equal(plant.gain, 1)):
        return plant.to_model(rig.rig.period)
    return None


def _draw(args: Namespace, rig: RigFile, design: Design | None, analysis: Analysis | None) -> None:
    if not (args.plot or args.parameter_plane):
        return
    if design is None or analysis is None:
        raise InputError(
            f"{rig.path}: there is no loop to draw without a law and a model; add a "
            "[controller.model], which `titod commission` makes"
        )
    if args.parameter_plane:
        from titod.plots.parameter_plane import draw_parameter_planes

        draw_parameter_planes(design, args.parameter_plane)
    if args.plot:
        from titod.plots.design import plot_design

        plot_design(args.plot, analysis, rig.rig.name, rig_parts(rig, rig.controller))
