// The canvases: the two maps of the surface, and the chart of power.

const OWN_PATTERN = new Set(["watch", "measure"]);
const MARK_COLOURS = { degraded: "bad", change: "held", acquired: "good", recovered: "good" };

const colour = (name) => getComputedStyle(document.body).getPropertyValue(`--${name}`);

// Hue goes round with the phase, so that −π and π look the same.
export const phaseColour = (phase) => `oklch(${0.68 + 0.14 * Math.cos(phase)} 0.12 ${phase + 3.6}rad)`;

export const stateColour = (state, levels) =>
  `color-mix(in oklab, ${colour("accent")} ${(100 * state) / (levels - 1)}%, ${colour("rule")})`;

export const markColour = (kind) => MARK_COLOURS[kind] ?? "faint";

function blank(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  canvas.width = width * devicePixelRatio;
  canvas.height = height * devicePixelRatio;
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

// Each tile is drawn where it hangs, and turned as it is mounted.
export function drawSurface(canvas, tiles, colourOf) {
  const { pen, width, height } = blank(canvas);
  const xs = [], ys = [];
  for (const { rows, columns, pitch_m, origin_m, turn } of tiles) {
    const [across, down] = [(columns * pitch_m[0]) / 2, (rows * pitch_m[1]) / 2];
    const [cos, sin] = [Math.abs(Math.cos(turn)), Math.abs(Math.sin(turn))];
    for (const side of [-1, 1]) {
      xs.push(origin_m[0] + side * (across * cos + down * sin));
      ys.push(origin_m[1] + side * (across * sin + down * cos));
    }
  }
  const [left, right, bottom, top] = [xs, ys].flatMap((v) => [Math.min(...v), Math.max(...v)]);
  const scale = Math.min(width / (right - left), height / (top - bottom));
  let element = 0;
  for (const { rows, columns, levels, pitch_m, origin_m, turn } of tiles) {
    const [across, down] = pitch_m.map((pitch) => pitch * scale);
    const gap = Math.min(across, down) > 7 ? 1.5 : 0;
    pen.save();
    pen.translate(
      width / 2 + (origin_m[0] - (left + right) / 2) * scale,
      height / 2 - (origin_m[1] - (bottom + top) / 2) * scale,
    );
    pen.rotate(-turn);
    for (let row = 0; row < rows; row++) {
      for (let column = 0; column < columns; column++) {
        pen.fillStyle = colourOf(element++, levels);
        const [x, y] = [(column - columns / 2) * across, (row - rows / 2) * down];
        pen.fillRect(x + gap / 2, y + gap / 2, across - gap, down - gap);
      }
    }
    pen.restore();
  }
}

export function span(seconds) {
  const units = [["days", 86400], ["h", 3600], ["min", 60]];
  const [unit, size] = units.find(([, size]) => seconds >= 2 * size) ?? ["s", 1];
  return `${Math.round(seconds / size)} ${unit}`;
}

export function drawChart(canvas, readings, events, now) {
  if (!readings.length) return drawNote(canvas, "No readings yet");
  const { pen, width, height } = blank(canvas);
  const [left, right, top, bottom] = [36, width - 4, 32, height - 22];
  const powers = readings.map(([, power]) => power);
  const high = 5 * Math.ceil((Math.max(...powers) + 1) / 5);
  const low = Math.max(5 * Math.floor((Math.min(...powers) - 1) / 5), high - 80);
  const length = Math.max(1.02 * (now - readings[0][0]), 10);
  const x = (time) => right - ((now - time) / length) * (right - left);
  const y = (power) => top + ((high - Math.max(power, low)) / (high - low)) * (bottom - top);

  pen.textAlign = "right";
  for (let power = high; power >= low; power -= high - low > 35 ? 10 : 5) {
    pen.fillStyle = colour("rule");
    pen.fillRect(left, y(power), right - left, 1);
    pen.fillStyle = colour("faint");
    pen.fillText(String(power).replace("-", "−"), left - 6, y(power) + 4);
  }
  const steps = [2, 5, 10, 20, 30, 60, 120, 300, 600, 1800, 3600, 21600, 86400];
  const step = steps.find((seconds) => length / seconds <= width / 110) ?? length / 4;
  for (let age = 0; age < length; age += step) {
    pen.textAlign = age ? "center" : "right";
    pen.fillText(age ? `${span(age)} ago` : "now", x(now - age), height - 4);
  }

  pen.textAlign = "left";
  const labelEnds = [0, 0];
  const isNews = ([time, , kind], index) =>
    time >= now - length && !(kind === "degraded" && events[index - 1]?.[2] === kind);
  for (const [time, , kind] of events.filter(isNews)) {
    pen.fillStyle = colour(markColour(kind));
    const size = pen.measureText(kind).width;
    const start = Math.min(x(time) + 4, width - size);
    const row = labelEnds.findIndex((end) => end < start);
    const from = row < 0 ? top : 2 + 14 * row;
    pen.globalAlpha = 0.5;
    pen.fillRect(x(time), from, 1, bottom - from);
    pen.globalAlpha = 1;
    if (row >= 0) {
      pen.fillText(kind, start, from + 9);
      labelEnds[row] = start + size + 6;
    }
  }

  // The line breaks at an event, so that it never spans a fault or a hold.
  const line = new Path2D();
  const [own, probe] = [colour("accent"), colour("probe")];
  let previous = null;
  for (const [time, power, purpose] of readings) {
    const standing = OWN_PATTERN.has(purpose);
    pen.fillStyle = standing ? own : probe;
    const size = purpose === "watch" ? 1.5 : 3;
    pen.fillRect(x(time) - size / 2, y(power) - size / 2, size, size);
    if (!standing) continue;
    const broken = previous === null || events.some(([at]) => previous < at && at < time);
    line[broken ? "moveTo" : "lineTo"](x(time), y(power));
    previous = time;
  }
  pen.strokeStyle = own;
  pen.lineWidth = 1.75;
  pen.lineJoin = "round";
  pen.stroke(line);
}
