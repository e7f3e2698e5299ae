// The chart of power over time, and the spectrum.

import { blank, colour, drawNote, fixed, lineColour, markColour, span } from "./canvas.js";

const OWN_PATTERN = new Set(["watch", "measure"]);
// Events that interrupt the readings of one pattern, so that no line spans them.
const BREAKS = new Set(["degraded", "held", "set", "released", "expired", "change", "reacquire", "acquired"]);
// A line also breaks where readings are this many times further apart than usual.
const GAP = 20;
// A deep null must not flatten all the rest.
const MOST_RANGE_DB = 80;
const TIME_STEPS_S = [2, 5, 10, 20, 30, 60, 120, 300, 600, 1800, 3600, 7200, 21600, 86400, 604800];

// Draws the scale of powers, and returns the pen with the frame that is left.
function frame(canvas, powers, top) {
  const { pen, width, height } = blank(canvas);
  const [left, right, bottom] = [36, width - 4, height - 22];
  const high = 5 * Math.ceil((powers.reduce((a, b) => Math.max(a, b)) + 1) / 5);
  const low = Math.max(5 * Math.floor((powers.reduce((a, b) => Math.min(a, b)) - 1) / 5), high - MOST_RANGE_DB);
  const y = (power) => top + ((high - Math.max(power, low)) / (high - low)) * (bottom - top);
  pen.textAlign = "right";
  for (let power = high; power >= low; power -= high - low > 35 ? 10 : high - low > 5 ? 5 : 1) {
    pen.fillStyle = colour("rule");
    pen.fillRect(left, y(power), right - left, 1);
    pen.fillStyle = colour("faint");
    pen.fillText(fixed(power, 0), left - 6, y(power) + 4);
  }
  pen.lineWidth = 1.75;
  pen.lineJoin = "round";
  return { pen, width, height, left, right, bottom, y };
}

const nearest = (items, distance) => items.reduce((a, b) => (distance(b) < distance(a) ? b : a));
const named = (names, receiver) => (names.length > 1 ? `${names[receiver]}: ` : "");

export function drawChart(canvas, readings, events, now, names) {
  const powers = readings.flatMap(([, each]) => each).filter((power) => power !== null);
  if (!powers.length) return drawNote(canvas, "No readings yet");
  const top = 32;
  const { pen, width, height, left, right, bottom, y } = frame(canvas, powers, top);
  const length = Math.max(1.02 * (now - readings[0][0]), 10);
  const x = (time) => right - ((now - time) / length) * (right - left);
  const step = TIME_STEPS_S.find((seconds) => length / seconds <= width / 110) ?? length / 4;
  for (let age = 0; age < length; age += step) {
    pen.textAlign = age ? "center" : "right";
    pen.fillText(age ? `${span(age)} ago` : "now", x(now - age), height - 4);
  }

  pen.textAlign = "left";
  const labelEnds = [0, 0];
  const isNews = ([time, , kind], index) => time >= now - length && events[index - 1]?.[2] !== kind;
  for (const [time, , kind] of events.filter(isNews)) {
    const label = kind.replace("_", " ");
    pen.fillStyle = colour(markColour(kind));
    const size = pen.measureText(label).width;
    const start = Math.min(x(time) + 4, width - size);
    const row = labelEnds.findIndex((end) => end < start);
    const from = row < 0 ? top : 2 + 14 * row;
    pen.globalAlpha = 0.5;
    pen.fillRect(x(time), from, 1, bottom - from);
    pen.globalAlpha = 1;
    if (row >= 0) {
      pen.fillText(label, start, from + 9);
      labelEnds[row] = start + size + 6;
    }
  }

  const breaks = events.filter(([, , kind]) => BREAKS.has(kind)).map(([time]) => time);
  const gaps = readings.slice(1).map(([time], n) => time - readings[n][0]).sort((a, b) => a - b);
  const longest = Math.max(GAP * (gaps[gaps.length >> 1] ?? 0), 2);
  names.forEach((_, receiver) => {
    const line = new Path2D();
    pen.fillStyle = pen.strokeStyle = lineColour(receiver);
    let previous = -Infinity;
    for (const [time, each, purpose] of readings) {
      const power = each[receiver] ?? null, standing = OWN_PATTERN.has(purpose);
      if (power === null) {
        previous = -Infinity;
        continue;
      }
      const size = purpose === "watch" ? 1.5 : 3;
      pen.globalAlpha = standing ? 1 : 0.35;
      pen.fillRect(x(time) - size / 2, y(power) - size / 2, size, size);
      if (!standing) continue;
      const broken = time - previous > longest || breaks.some((at) => previous < at && at < time);
      line[broken ? "moveTo" : "lineTo"](x(time), y(power));
      previous = time;
    }
    pen.globalAlpha = 1;
    pen.stroke(line);
  });

  canvas.describe = (across) => {
    const [time, each, purpose] = nearest(readings, ([at]) => Math.abs(x(at) - across));
    const clock = new Date(Date.now() - 1000 * (now - time));
    const when = clock[length > 43200 ? "toLocaleString" : "toLocaleTimeString"]([], { hourCycle: "h23" });
    const values = each.map((power, n) => named(names, n) + (power === null ? "no reading" : `${fixed(power, 2)} dBm`));
    return [`${when}, ${OWN_PATTERN.has(purpose) ? "standing pattern" : "test pattern"}`, ...values].join("\n");
  };
}

export function drawSpectra(canvas, spectra, names) {
  const powers = spectra.flatMap(({ before, after }) => [...(before ?? []), ...(after ?? [])]);
  if (!powers.length) return drawNote(canvas, "No readings yet");
  const { pen, width, height, left, right, y } = frame(canvas, powers, 8);
  const low = Math.min(...spectra.map(({ frequencies_hz }) => frequencies_hz[0]));
  const range = Math.max(...spectra.map(({ frequencies_hz }) => frequencies_hz.at(-1))) - low || 1;
  const x = (hertz) => left + ((hertz - low) / range) * (right - left);
  const digits = Math.min(Math.max(Math.ceil(8 - Math.log10(range)), 0), 6);
  const megahertz = (hertz, more = 0) => `${(hertz / 1e6).toFixed(digits + more)} MHz`;
  const ticks = width > 500 ? 4 : 2;
  for (let tick = 0; tick <= ticks; tick++) {
    pen.textAlign = tick === 0 ? "left" : tick === ticks ? "right" : "center";
    pen.fillText(megahertz(low + (range * tick) / ticks), x(low + (range * tick) / ticks), height - 4);
  }
  for (const { receiver, frequencies_hz, before, after } of spectra) {
    pen.strokeStyle = lineColour(receiver);
    for (const [trace, dashes] of [[before, [4, 4]], [after, []]]) {
      pen.setLineDash(dashes);
      pen.beginPath();
      trace?.forEach((power, n) => pen.lineTo(x(frequencies_hz[n]), y(power)));
      pen.stroke();
    }
  }
  canvas.describe = (across) => spectra.map(({ receiver, frequencies_hz, before, after }) => {
    const n = nearest([...frequencies_hz.keys()], (point) => Math.abs(x(frequencies_hz[point]) - across));
    const [first, now] = [before, after].map((trace) => (trace ? fixed(trace[n]) : "–"));
    return `${named(names, receiver)}${megahertz(frequencies_hz[n], 1)}, first ${first}, now ${now} dBm`;
  }).join("\n");
}
