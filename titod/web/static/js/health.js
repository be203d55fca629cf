// The daemon's timing, its wire, its broker and its losses.
import { byId, setFigures } from "./dom.js";
import { duration } from "./format.js";

const RECENT_MS = 30000;
const counters = new Map();

/** A loss of hours ago is shown, but does not keep its warning. */
function roseLately(name, count) {
  const old = counters.get(name);
  if (old?.count !== count) counters.set(name, { count, rose: count > old?.count ? performance.now() : -Infinity });
  return performance.now() - counters.get(name).rose < RECENT_MS;
}

const warnIf = (condition) => (condition ? "warn" : null);
const withReason = (state, reason) => (reason ? `${state}: ${reason}` : state);

/** The one device of a `[driver]` section has no name. */
function device({ name, kind, address, state, problem, errors }) {
  return {
    name: name ? `Device ${name}` : "Wire",
    value: `${state}, ${errors} ${errors === 1 ? "error" : "errors"}`,
    tone: state === "fault" ? "alarm" : warnIf(roseLately(`device ${name}`, errors) || state !== "ok"),
    hint: problem ?? (kind && `${kind} at ${address}`),
  };
}

function interlock({ name, closed }) {
  const [value, tone] = closed ? ["closed", null] : closed === null ? ["not read", "warn"] : ["open", "alarm"];
  return { name: `Interlock ${name}`, value, tone };
}

function fallbacks(count) {
  const hint = "A solve did not finish, and its best plan so far was used";
  return { name: "Unfinished plans", value: String(count), tone: warnIf(roseLately("fallbacks", count)), hint };
}

export function showHealth({ health, period, belief, interlocks = [] }) {
  const timing = (name, { median, p99, max }, share, meaning) => ({
    name,
    value: `${duration(median)}, p99 ${duration(p99)}`,
    tone: warnIf(p99 > share * period),
    hint: `${meaning}: the median and the 99th percentile of 1000 periods. The worst was ${duration(max)}.`,
  });
  const dropped = [health.dropped_telemetry, health.dropped_stream, health.dropped_records];
  const diskProblem = health.recording_problem ?? health.state_problem;
  setFigures(byId("health"), [
    timing("Lateness", health.lateness, 0.5, "Of the wake-up"),
    timing("Busy", health.busy, 0.8, "From the wake-up to the write's answer"),
    {
      name: "Overruns",
      value: `${health.overruns} of ${health.overruns + health.periods} periods`,
      tone: warnIf(roseLately("overruns", health.overruns)),
    },
    ...(health.devices ?? [{ state: health.wire, errors: health.wire_errors, problem: health.wire_problem }]).map(device),
    ...interlocks.map(interlock),
    {
      name: "Broker",
      value: withReason(health.broker, health.broker_problem),
      tone: warnIf(health.broker === "connecting" || health.broker_problem),
      hint: health.broker_refused?.length ? `Refused: ${health.broker_refused.join(", ")}` : null,
    },
    {
      name: "Dropped",
      value: ["MQTT", "stream", "disk"].map((queue, index) => `${dropped[index]} ${queue}`).join(", "),
      tone: warnIf(roseLately("dropped", dropped.reduce((sum, count) => sum + count))),
    },
    {
      name: "Recording",
      value: diskProblem ?? (health.recording ? "on" : "off"),
      tone: warnIf(diskProblem),
      hint: health.recording,
    },
    ...(belief.fallbacks ? [fallbacks(belief.fallbacks)] : []),
  ]);
}
