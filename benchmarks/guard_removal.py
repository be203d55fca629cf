"""Takes each guard out of a scratch copy of the package, and checks that its scenario then fails.

python -m benchmarks.guard_removal [--jobs N] [SCENARIO...]

A removal counts only if the daemon starts and the scenario misses the expectation named here.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

from titod.support.shipped_files import shipped

PACKAGE = Path(__file__).resolve().parents[1] / "titod"


class Removal(NamedTuple):
    scenario: str
    guard: str
    miss: str  # the expectation that must be missed
    edits: list[tuple[str, str, str]]  # file, code, what replaces it


def off(file: str, condition: str) -> tuple[str, str, str]:
    return file, condition, "False"


SENSOR, SAMPLE = "loop/guards/sensor.py", "loop/guards/sample.py"
MODBUS, RTU, TCP = (f"drivers/modbus/{name}.py" for name in ("driver", "rtu", "tcp"))
LINKED, CONNECTION = "drivers/transport/linked.py", "daemon/mqtt/connection.py"
INBOX, REQUESTS = "daemon/mqtt/inbox.py", "daemon/socket/requests.py"
GREETING, TCLAB = "drivers/transport/greeting.py", "drivers/tclab.py"
CLOSED_LOOP = "loop/guards/closed_loop.py"
NO_LOOP_BREAK = off(CLOSED_LOOP, "self._settings.watch_loop_break")
NO_PLAUSIBILITY = off(SENSOR, "settings.watch_plausibility")
NO_REOPENING = (LINKED, "while not self._ready:", "while False:")
NO_RETRY = (CONNECTION, "await asyncio.sleep(pause)", "await asyncio.sleep(1e6)")
SETPOINT_LIMITS = "programmes/limits.py"
NO_RANGE = off(SETPOINT_LIMITS, "not low <= value <= high")

# fmt: off
REMOVALS = [
    Removal("wire-silence", "the deadline of a transaction", "the fault runs its course",
            [("drivers/transport/link.py", "monotonic() + seconds", "monotonic() + 1e6")]),
    Removal("wire-late-reply", "the account of unanswered requests", "reading_error",
            [off(RTU, "self._place(request) < len(self._unanswered)")]),
    Removal("wire-bad-crc", "the CRC", "reading_error",
            [(RTU, " and has_good_crc(data[start:end])", "")]),
    Removal("wire-half-frame", "stepping over stale bytes, or reconnecting", "mode",
            [NO_REOPENING,
             (TCP, "link.received.clear()", "pass"), (TCP, "received.find(self._mark)", "0"),
             (TCP, "return answer", "del received[: start + size]; return answer")]),
    Removal("wire-garbage", "the search for a frame's start", "mode",
            [(RTU, "data.find(device_id, start + 1)", "data.find(device_id, start + 1, 1)")]),
    Removal("wire-exception", "the check for a refused write", "mode",
            [(MODBUS, "if problem:",
              "if problem and (refusal is None or request.function in READ_TABLES):")]),
    Removal("wire-wrong-echo", "the check of a write's echo", "log",
            [("drivers/modbus/exchange.py", "found == wanted", "True")]),
    Removal("wire-local-echo", "dropping the adapter's echo", "mode",
            [(RTU, "echoed = self._drop_echo(frame)", "pass")]),
    Removal("wire-empty-line", "skipping lines that are no answer", "the step can be played",
            [("drivers/line/driver.py", "if message and (message.direction",
              "if (message.direction")]),
    Removal("wire-unplug", "reopening the port", "log", [NO_REOPENING]),
    Removal("wire-unplug", "the pause between attempts", "max_cpu",
            [(LINKED, "await asyncio.sleep(self._pause)", "await asyncio.sleep(0)")]),
    Removal("wire-reset-on-open", "waiting for the board to start", "settled",
            [(GREETING, "_BOOT_SILENCE, _LONG_SILENCE)", ")")]),
    Removal("wire-boot-loader", "the silences between greetings", "settled",
            [(GREETING, 'self._answered == "at once" and self._failures % 2 == 0', "True")]),
    Removal("wire-exclusive-port", "the kernel's exclusive mode", "port",
            [("drivers/transport/serial_link.py", "port.fileno(), True", "port.fileno(), False")]),
    Removal("wire-slow-tclab", "the rules against a backlog", "settled",
            [(TCLAB, "SLOW_BYTE_SECONDS * len(line)", "0"),
             (TCLAB, "u == self._channels.u_safe.tolist()", "True")]),
    Removal("wire-wrong-device", "the identity check", "max_writes",
            [off(MODBUS, "(found := request.words_in(await self._ask(request))[0]) != expected")]),
    Removal("wire-python-device", "ending a process that hangs", "settled",
            [("drivers/blocking/driver.py", "_HUNG_SECONDS = 1.0", "_HUNG_SECONDS = 1e6")]),
    Removal("wire-one-of-two", "naming the device", "cause",
            [("drivers/device_set.py", "if self.name is None:", "if True:")]),
    Removal("wire-absent-at-start", "waiting for a rig that has never answered", "mode",
            [(SAMPLE, "too_long and self._rig_seen", "too_long")]),
    Removal("signal-nan", "the checks for a finite, plausible reading", "mode",
            [off(SENSOR, "not math.isfinite(value)"),
             off(SENSOR, "not guards.valid_low <= value <= guards.valid_high")]),
    Removal("signal-stuck", "stuck_after", "cause",
            [off(SENSOR, "self._frozen > self._guards.stuck_after")]),
    Removal("signal-no-sensor", "the checks of plausibility", "cause", [NO_PLAUSIBILITY]),
    Removal("signal-frozen", "the checks of plausibility", "cause", [NO_PLAUSIBILITY]),
    Removal("signal-spike", "max_rate", "max_move",
            [off(SENSOR, "0 < self._spikes <= LONGEST_SPIKE")]),
    Removal("signal-out-of-range", "valid_low and valid_high", "max_move",
            [off(SENSOR, "not guards.valid_low <= value <= guards.valid_high")]),
    Removal("signal-trip-limit", "the trip limits", "safe_within_reads",
            [off(SENSOR, "self.past_limit >= self._confirm")]),
    Removal("signal-negative", "the sign of a register", "mode",
            [(MODBUS, "values[index] = sensors[index].decode(words[place])",
              "values[index] = words[place][0] * sensors[index].scale")]),
    Removal("signal-dead-actuator", "max_error", "safe_within_reads",
            [("loop/guards/following.py", "self._late <= self._guards.error_time", "True")]),
    Removal("signal-no-response", "the response guard", "safe_within_reads",
            [off(CLOSED_LOOP, "settings.watch_response")]),
    Removal("signal-swapped-cables", "the response guard", "safe_within_reads",
            [off(CLOSED_LOOP, "settings.watch_response")]),
    Removal("signal-probe-falls-off", "the loop-break guard", "cause", [NO_LOOP_BREAK]),
    Removal("signal-probe-off-at-start", "the loop-break guard", "cause", [NO_LOOP_BREAK]),
    Removal("signal-interlock", "the stop for an open interlock", "cause",
            [("daemon/engine.py", "if link.open_interlocks and", "if False and")]),
    Removal("signal-oscillation", "the oscillation guard", "outputs",
            [off(CLOSED_LOOP, "settings.watch_oscillation")]),
    Removal("host-sigterm", "the safe values at the end", "outputs",
            [("daemon/link.py", "await self._come_to_rest()", "pass")]),
    Removal("host-sigkill", "the mark of an unclean exit", "outputs",
            [off("daemon/state/saved.py", "self._running.exists()")]),
    Removal("host-sigstop", "skipping lost periods", "max_burst",
            [("daemon/link.py", "passed = await self.timer.wait()",
              "self.owed = (getattr(self, 'owed', 0) or await self.timer.wait() or 1) - 1; "
              "passed = 1")]),
    Removal("host-sigstop", "max_gap", "safe_within_reads",
            [(SAMPLE, "if driving and self._rig_seen", "if False and self._rig_seen")]),
    Removal("host-watchdog", "widening the watchdog to the worst period", "watchdog_used",
            [("daemon/host/notify.py", "(period + wire_seconds)", "period")]),
    Removal("host-heartbeat", "the count in the heartbeat register", "heartbeat",
            [(MODBUS, "(self._beat + 1) % 2**16", "0")]),
    Removal("host-clock-step", "the monotonic clock", "min_writes",
            [("daemon/link.py", "            passed = await self.timer.wait()\n",
              "            self.due = getattr(self, 'due', time.time()) + 0.02\n"
              "            await asyncio.sleep(self.due - time.time())\n"
              "            passed = 1\n")]),
    Removal("host-full-disk", "the recorder's handling of disk errors", "log",
            [("records/recorder.py", "(sqlite3.Error, OSError) as error:", "() as error:")]),
    Removal("host-second-daemon", "the locks", "exit_code",
            [("daemon/host/locks.py", "lock.bind(address)", "lock.bind('')")]),
    Removal("host-reloads", "taking over from the loop's history", "max_move",
            [("loop/core.py", "controller.take_over(self._history, bumpless=not first)",
              "controller.take_over(History(0 * y, channels.u_start), bumpless=False)")]),
    Removal("host-half-written-file", "refusing a bad file", "the step can be played",
            [("daemon/reload.py", "except InputError as error:", "except () as error:")]),
    Removal("mqtt-absent", "trying the broker again", "telemetry", [NO_RETRY]),
    Removal("mqtt-restarted", "trying the broker again", "telemetry", [NO_RETRY]),
    Removal("mqtt-resubscribe", "subscribing at each connection", "accepted",
            [(CONNECTION, 'for leaf in ("set", "status"):',
              'self.seen = getattr(self, "seen", 0) + 1\n'
              '        for leaf in ("set", "status") if self.seen == 1 else ():')]),
    Removal("mqtt-refused", "the account of the broker's refusals", "status",
            [off("daemon/mqtt/access.py", "refused != (leaf in topics)")]),
    Removal("mqtt-frozen", "the keepalive and the deadline of a publication", "status",
            [(CONNECTION, "keepalive=settings.keepalive", "keepalive=3600"),
             (CONNECTION, "_ANSWER_SECONDS = 5.0", "_ANSWER_SECONDS = 1e6")]),
    Removal("mqtt-retained", "ignoring retained commands", "status",
            [(INBOX, "if retained:", "if False:")]),
    Removal("mqtt-malformed", "answering a bad command", "refused",
            [(INBOX, "except BadRequest as error:", "except () as error:")]),
    Removal("mqtt-oversized", "the limit on a command's size", "status",
            [off(REQUESTS, "len(payload) > MAX_REQUEST_BYTES")]),
    Removal("mqtt-non-finite", "the three checks that each refuse NaN", "refused",
            [off(REQUESTS, "not math.isfinite(number)"), NO_RANGE,
             off(SETPOINT_LIMITS, "not math.isfinite(value)")]),
    Removal("mqtt-out-of-range", "the check of a setpoint's range", "status", [NO_RANGE]),
    Removal("mqtt-flood", "command_rate", "refused", [(INBOX, " or not self._limit.allows()", "")]),
]
# fmt: on


def edited(removal: Removal) -> dict[str, str]:
    """The changed files. Raises ValueError when the code has moved on."""
    files: dict[str, str] = {}
    for file, code, replacement in removal.edits:
        text = files.get(file) or (PACKAGE / file).read_text()
        if text.count(code) != 1:
            raise ValueError(f"titod/{file} no longer has {code!r} once; update this removal")
        files[file] = text.replace(code, replacement)
    return files


def misses_without(removal: Removal) -> list[str]:
    with tempfile.TemporaryDirectory(prefix="titod-") as folder:
        shutil.copytree(PACKAGE, Path(folder, "titod"))
        for file, text in edited(removal).items():
            Path(folder, "titod", file).write_text(text)
        scenario = shipped("scenarios") / f"{removal.scenario}.toml"
        command = [sys.executable, "-P", "-m", "titod", "hil", str(scenario)]
        environment = {**os.environ, "PYTHONPATH": folder}
        run = subprocess.run(command, env=environment, cwd=folder, capture_output=True, text=True)
    misses = [line.split(maxsplit=1)[1] for line in run.stdout.splitlines() if " MISS " in line]
    return [" ".join(miss.split()) for miss in misses] + run.stderr.splitlines()[-1:]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("scenarios", nargs="*", help="names, or their beginnings; else all")
    parser.add_argument("-j", "--jobs", type=int, default=4)
    args = parser.parse_args()
    chosen = [each for each in REMOVALS if each.scenario.startswith(tuple(args.scenarios) or "")]
    caught = 0
    with ThreadPoolExecutor(args.jobs) as pool:
        for removal, misses in zip(chosen, pool.map(misses_without, chosen), strict=True):
            words = f" {removal.miss} = " if removal.miss.isidentifier() else removal.miss
            named = [miss for miss in misses if words in miss and "did not start" not in miss]
            caught += bool(named)
            verdict = "fails" if named else "DOES NOT FAIL AS IT SHOULD"
            print(f"{removal.scenario} without {removal.guard}: {verdict}", flush=True)
            print(*(f"    {miss[:200]}\n" for miss in named[:1] or misses), sep="", end="")
    print(f"{caught} of {len(chosen)} removals made their scenario fail")
    return int(caught < len(chosen))


if __name__ == "__main__":
    sys.exit(main())
