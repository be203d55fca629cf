"""Counts what `titod audit` says of loops whose fault is known.

With FOLDER, of its logs, which are named stiction-*.csv and no-stiction-*.csv. Else of
simulated loops.
"""

import argparse
from collections import Counter, defaultdict
from pathlib import Path

import numpy as np

from benchmarks.audit.loops import FAULTS, PLANTS, simulate
from titod.audit.findings import audit_loops
from titod.audit.sources import loops_of_log, usual_columns
from titod.logs.formats.known import locate, open_tables

KINDS = ("oscillation", *FAULTS[1:], "cannot_tell")


def simulated(count, seed, in_lab):
    # Under half of the sticking valves show.
    cases = [(plant, fault) for fault in (*FAULTS, "stiction") for plant in PLANTS] * count
    said, periods = defaultdict(Counter), []
    for loop in simulate(cases, seed, in_lab=in_lab):
        (audit,) = audit_loops([loop.data])
        for row in {
            loop.fault,
            f"stiction, {loop.plant}" if loop.fault == "stiction" else loop.fault,
        }:
            said[row].update({"loops", *(finding.kind for finding in audit.findings)})
        if loop.fault == "outside_cycle" and audit.cycle:
            periods.append(abs(audit.cycle.seconds / loop.settings["cycle"] - 1))
    print(f"{'fault':22}{'loops':>6}{''.join(f'{kind:>15}' for kind in KINDS)}")
    for row, kinds in sorted(said.items()):
        shares = "".join(f"{kinds[kind] / kinds['loops']:15.0%}" for kind in KINDS)
        print(f"{row:22}{kinds['loops']:6}{shares}")
    median, most = np.quantile(periods, [0.5, 0.95])
    print(f"error of an outside cycle's period: median {median:.1%}, 95th percentile {most:.1%}")


def real(folder):
    right, totals = Counter(), Counter()
    for path in sorted(folder.glob("*stiction-*.csv")):
        tables = open_tables(locate(path))
        (audit,) = audit_loops(loops_of_log(tables, usual_columns(tables, None), None)[0])
        kinds = [finding.kind for finding in audit.findings]
        sticks = path.name.startswith("stiction")
        totals[sticks] += 1
        right[sticks] += (is_right := sticks == ("stiction" in kinds))
        score = audit.cause.evidence.get("stiction_probability", np.nan) if audit.cause else np.nan
        period = audit.cycle.seconds if audit.cycle else np.nan
        print(f"{path.stem:26}{'' if is_right else 'WRONG':6}{score:5.2f}{period:7.0f} s ", *kinds)
    print(f"cleared {right[False]} of {totals[False]}, found {right[True]} of {totals[True]}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, metavar="FOLDER")
    parser.add_argument("--count", type=int, default=40, help="for each plant and fault")
    parser.add_argument("--seed", type=int, default=2, help="the classifier was trained on seed 1")
    parser.add_argument("--lab", action="store_true", help="quiet rigs; else a refinery")
    args = parser.parse_args()
    real(args.folder) if args.folder else simulated(args.count, args.seed, args.lab)


if __name__ == "__main__":
    main()
