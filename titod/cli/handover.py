"""`titod design --pid` and `--c`."""

import argparse
import json
from pathlib import Path
from typing import Any

from titod.commissioning.rewrite import with_controller, write_tuned
from titod.config.load import parse_rig, read_text
from titod.config.numerics import calculating_from
from titod.config.rig import RigFile
from titod.errors import InputError
from titod.handover.c_files import c_law
from titod.handover.pid import design_pid
from titod.handover.pid_report import pid_facts, pid_text
from titod.handover.subject import HandoverSubject
from titod.support.output_file import write_text
from titod.support.plain_text import printable


def hand_over(rig: RigFile, args: argparse.Namespace) -> None:
    """Nothing is written until everything that was asked for has been designed."""
    if args.plot or args.parameter_plane:
        raise InputError(
            "draw and hand over in two commands; a PID's file can be drawn once written"
        )
    if args.c and args.c.exists() and not args.c.is_dir():
        raise InputError(f"{args.c} is a file; give --c a folder")
    facts: dict[str, Any] = {"version": 1, "rig": rig.rig.name, "period": rig.rig.period}
    section, parts = rig.require(rig.controller, "controller"), []
    with calculating_from(rig.path, "controller"):
        subject = HandoverSubject.of(rig)
        law = c_law(subject, section.design(subject.channels)) if args.c else None
        if pid := design_pid(subject) if args.pid else None:
            facts["pid"] = pid_facts(pid)
    if pid:
        _write_pid(rig, pid.controller_table(), args.pid)
        trial = f" Try it: titod simulate {args.pid}" if rig.plant else ""
        parts += [pid_text(facts["pid"]), printable(f"Wrote {args.pid}.{trial}")]
    if law:
        args.c.mkdir(parents=True, exist_ok=True)
        for name, text in law.files.items():
            write_text(args.c / name, text, [rig.path])
        facts["c"] = law.facts
        parts.append(_c_text(law.facts, args.c))
    print(json.dumps(facts, allow_nan=False) if args.json else "\n\n".join(parts))


def _write_pid(rig: RigFile, table: dict[str, Any], out: Path) -> None:
    text = read_text(rig.path)
    try:
        parse_rig(with_controller(text, table), rig.path)
    except InputError as error:
        raise InputError(
            f"the rig file would not be valid with a PID, so none was written: {error}"
        ) from None
    write_tuned(rig, text, table, out)


def _c_text(facts: dict[str, Any], folder: Path) -> str:
    setpoint = (
        "shapes the setpoint" if facts["shaped_setpoint"] else "takes the setpoint as titod does"
    )
    lines = [
        f"Wrote {', '.join(facts['files'])} in {folder}.",
        f"The law {setpoint}, and has {facts['curves']} curve(s).",
        f"A step takes {facts['multiplications']} multiplications, "
        f"and the state {facts['state_bytes']} bytes.",
        f"It leaves out: {', '.join(facts['left_out'])}.",
        "Check it: cc -std=c99 titod_law.c titod_law_test.c -o check && "
        "./check < titod_law_vectors.csv",
    ]
    return "\n".join(map(printable, lines))
