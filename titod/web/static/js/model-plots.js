// Small drawings of a model: its step responses, and the poles of the loop around it.
import { drawing, element } from "./dom.js";
import { duration, significant } from "./format.js";

const MODELS = ["applied", "proposed"];
const LEAST_CELL_PIXELS = 72;
const EDGE = 73;
// A rig that is sampled fast has all its poles this close to z = 1, apart from those of delays.
const CLUSTER = 0.25;
const DELAY = 0.01;

/**
 * One cell for each pair of actuator and sensor. A row has one scale, on which every actuator
 * moves by the same share of its range, so weak coupling looks weak.
 */
export function responseGrid(responses, { sensors, actuators }) {
  const models = MODELS.filter((name) => responses[name]);
  const spans = actuators.map(({ min, max }) => max - min);
  const rows = sensors.map((sensor, i) => {
    const range = rowRange(models.map((name) => responses[name][i].flatMap((curve, j) => curve.map((y) => y * spans[j]))));
    const cells = actuators.map((actuator, j) => {
      const curves = models.map((name) => ({ name, values: responses[name][i][j] }));
      return cell(`${actuator.name} to ${sensor.name}`, responses.t, curves, range.map((x) => x / spans[j]));
    });
    return element("tr", {}, element("th", { scope: "row" }, element("span", {}, sensor.name)), ...cells);
  });
  const names = actuators.map(({ name }) => element("th", { scope: "col" }, name));
  const head = element("thead", {}, element("tr", {}, element("th"), ...names));
  const table = element("table", {}, head, element("tbody", {}, ...rows));
  table.style.minWidth = `${LEAST_CELL_PIXELS * actuators.length}px`;
  const note = `For a step of one unit, with the value after ${duration(responses.t.at(-1))}.`;
  return [table, element("p", { class: "footnote" }, note)];
}

/** A wild proposal leaves its cell, and does not flatten the applied model. */
function rowRange([first, second = []]) {
  const [low, high] = [Math.min(0, ...first), Math.max(0, ...first)];
  const room = high - low;
  return [Math.max(Math.min(low, ...second), low - room), Math.min(Math.max(high, ...second), high + room)];
}

function cell(title, t, curves, [low, high]) {
  const place = (value) => Math.min(Math.max(90 - (80 * (value - low)) / (high - low || 1), -500), 500);
  const path = ({ name, values }) => {
    const points = values.map((y, k) => `${(2 + (96 * t[k]) / t.at(-1)).toFixed(2)},${place(y).toFixed(2)}`);
    const finite = values.includes(null) ? points.slice(0, values.indexOf(null)) : points;
    return drawing("path", { class: name, d: finite.length ? `M${finite.join("L")}` : "" });
  };
  const frame = { viewBox: "0 0 100 100", preserveAspectRatio: "none", role: "img", "aria-label": title };
  const zero = drawing("path", { class: "axis", d: `M0,${place(0)}H100` });
  const gains = curves.map(({ name, values }) =>
    element("span", { class: name, title: name }, significant(Math.abs(values.at(-1)) < 1e-9 * (high - low) ? 0 : values.at(-1))),
  );
  const picture = drawing("svg", frame, zero, ...curves.map(path));
  return element("td", { title }, picture, element("div", { class: "gains" }, ...gains));
}

/** The part of the z-plane to draw: the real value at its middle, and its half-width. */
function poleWindow(poles) {
  const distances = poles.filter(([re, im]) => Math.hypot(re, im) > DELAY).map(([re, im]) => Math.hypot(re - 1, im));
  const furthest = Math.max(0, ...distances);
  if (furthest === 0 || furthest > CLUSTER) return { middle: 0, reach: 1.18 };
  return { middle: 1 - 0.5 * furthest, reach: 1.1 * furthest };
}

/** Poles outside the picture are drawn at its edge. */
export function poleMap(poles) {
  const { middle, reach } = poleWindow(poles);
  const scale = EDGE / reach;
  const inside = (value) => Math.min(Math.max(value * scale, 4 - EDGE), EDGE - 4);
  const cross = ([re, im]) => {
    const d = `M${(inside(re - middle) - 2.5).toFixed(1)},${(inside(-im) - 2.5).toFixed(1)}l5,5m0,-5l-5,5`;
    const value = drawing("title", {}, `${significant(re, 4)} ${im < 0 ? "−" : "+"} ${significant(Math.abs(im))}j`);
    return drawing("path", { class: Math.hypot(re, im) < 1 ? "applied" : "unstable", d }, value);
  };
  const origin = -middle * scale;
  const label = `${poles.length} poles and the unit circle in the z-plane`;
  const legend = middle ? `from z = ${significant(middle - reach)}` : "|z|=1";
  return drawing(
    "svg",
    { viewBox: [-EDGE, -EDGE, 2 * EDGE, 2 * EDGE].join(" "), role: "img", "aria-label": label },
    drawing("circle", { class: "unit-circle", cx: origin, r: scale }),
    drawing("path", { class: "axis", d: `M${-EDGE},0H${EDGE}M${origin},${-EDGE}V${EDGE}` }),
    drawing("text", { x: 2 - EDGE, y: EDGE - 3 }, legend),
    ...poles.map(cross),
  );
}
