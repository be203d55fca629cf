// Light, dark or the system's choice, and the colours for what is drawn on a canvas.
import { byId, element } from "./dom.js";

const THEMES = ["system", "light", "dark"];
const KEY = "titod-theme";
const colours = new Map();

export function colour(name) {
  if (!colours.has(name)) {
    const probe = document.body.appendChild(element("i"));
    probe.style.color = `var(--${name})`;
    colours.set(name, getComputedStyle(probe).color);
    probe.remove();
  }
  return colours.get(name);
}

export function startTheme(redraw) {
  let theme = withStorage((storage) => THEMES.find((name) => name === storage.getItem(KEY))) ?? "system";
  const apply = () => {
    document.documentElement.dataset.theme = theme;
    byId("theme").textContent = `Theme: ${theme}`;
    colours.clear();
    redraw();
  };
  byId("theme").addEventListener("click", () => {
    theme = THEMES[(THEMES.indexOf(theme) + 1) % THEMES.length];
    withStorage((storage) => storage.setItem(KEY, theme));
    apply();
  });
  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", apply);
  apply();
}

function withStorage(use) {
  try {
    return use(localStorage);
  } catch {
    return undefined; // the browser is set to store nothing
  }
}
