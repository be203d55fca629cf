// The time shown as a run CSV, which `titod report` and `titod identify` read.
import { element } from "./dom.js";

const numbered = (letter, channels) => channels.map((_, index) => letter + (index + 1));
// No field needs quoting, and none begins with a user's text, which a spreadsheet might run.
const unquoted = ({ kind, message }) =>
  `${kind}: ${message}`.replace(/\p{C}/gu, " ").replace(/[,"|]/g, (x) => ({ ",": ";", '"': "'", "|": "/" })[x]);

function runText(part, { sensors, actuators, started }) {
  const signals = [numbered("w", sensors), numbered("y", sensors), numbered("u", actuators)];
  const lines = [["t", ...signals.flat(), "mode", "event", "time"]];
  const events = part.events.toSorted((a, b) => a.time - b.time);
  part.time.forEach((time, row) => {
    if (part.mode[row] === null) return;
    const due = events.splice(0, events.findLastIndex((event) => event.time <= time) + 1);
    const values = part.values.map((column) => column[row] ?? "nan");
    const t = Number((time - started).toFixed(5));
    const utc = new Date(Math.round(time * 1000)).toISOString();
    lines.push([t, ...values, part.mode[row], due.map(unquoted).join(" | "), utc]);
  });
  return lines.map((cells) => `${cells.join(",")}\n`).join("");
}

export function download(part, status) {
  const href = URL.createObjectURL(new Blob([runText(part, status)], { type: "text/csv" }));
  const stamp = new Date(part.last * 1000).toISOString().replace(/[-:]|\.\d+/g, "");
  element("a", { href, download: `${status.name}-${stamp}.csv` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}
