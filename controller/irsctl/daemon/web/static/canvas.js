// What every picture shares: colours, numbers as text, and the value under the pointer.

const MARK_COLOURS = {
  degraded: "bad", no_signal: "bad", change: "held", blocked: "held", advice: "held",
  acquired: "good", recovered: "good", restored: "good",
};
// After the accent colour: Okabe and Ito's, which colour-blind readers can tell apart.
const LINE_COLOURS = ["#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#8c8c8c", "#b8a400"];

export const colour = (name) => getComputedStyle(document.body).getPropertyValue(`--${name}`);
export const markColour = (kind) => MARK_COLOURS[kind] ?? "faint";
export const lineColour = (receiver) =>
  receiver ? LINE_COLOURS[(receiver - 1) % LINE_COLOURS.length] : colour("accent");

export const fixed = (value, digits = 1, sign = "auto") =>
  value.toLocaleString("en", { signDisplay: sign, minimumFractionDigits: digits, maximumFractionDigits: digits })
    .replace("-", "−");

export function span(seconds) {
  const units = [["days", 86400], ["h", 3600], ["min", 60]];
  const [unit, size] = units.find(([, size]) => seconds >= 2 * size) ?? ["s", 1];
  return `${Math.round(seconds / size)} ${unit}`;
}

// Whoever draws on a canvas sets `describe(x, y)`, which gives the text for that place or nothing.
export function blank(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  canvas.width = width * devicePixelRatio;
  canvas.height = height * devicePixelRatio;
  canvas.describe = null;
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = "12px system-ui, sans-serif";
  return { pen, width, height };
}

export function drawNote(canvas, text) {
  const { pen, width, height } = blank(canvas);
  pen.fillStyle = colour("faint");
  pen.textAlign = "center";
  pen.fillText(text, width / 2, height / 2);
}

let pointer = null;

export function showTip() {
  const tip = document.getElementById("tip");
  const target = pointer && document.elementFromPoint(pointer.clientX, pointer.clientY);
  const box = target?.getBoundingClientRect();
  const text = target?.describe?.(pointer.clientX - box.left, pointer.clientY - box.top);
  tip.hidden = !text;
  if (!text) return;
  tip.textContent = text;
  const room = document.documentElement.clientWidth - tip.offsetWidth - 4;
  tip.style.left = `${Math.max(Math.min(pointer.clientX + 12, room), 4)}px`;
  tip.style.top = `${Math.max(pointer.clientY - tip.offsetHeight - 12, 4)}px`;
}

// A finger does not hover, so a tap shows the value too.
for (const kind of ["pointermove", "pointerdown", "pointercancel", "mouseleave"]) {
  document.documentElement.addEventListener(kind, (event) => {
    pointer = kind === "pointermove" || kind === "pointerdown" ? event : null;
    showTip();
  });
}
document.addEventListener("scroll", showTip);
