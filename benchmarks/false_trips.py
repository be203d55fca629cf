"""How often the default guards trip a healthy loop.

python -m benchmarks.false_trips [LOOPS]
"""

import sys

from tests.support.healthy_loops import run_healthy_loop


def main(loops: int) -> int:
    periods = trips = 0
    for seed in range(loops):
        bench = run_healthy_loop(seed)
        periods += len(bench.records)
        if bench.core.trip_cause:
            trips += 1
            print(f"seed {seed}: {bench.core.trip_cause}")
    print(f"{trips} trips in {loops} loops and {periods} periods")
    return int(trips > 0)


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if sys.argv[1:] else 1000))
