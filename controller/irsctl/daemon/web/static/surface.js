// The two maps of the surface.

import { blank, colour } from "./canvas.js";

// Hue goes round with the phase, so that −π and π look the same.
export const phaseColour = (phase) => `oklch(${0.68 + 0.14 * Math.cos(phase)} 0.12 ${phase + 3.6}rad)`;

export const stateColour = (state, levels) =>
  `color-mix(in oklab, ${colour("accent")} ${(100 * state) / (levels - 1)}%, ${colour("rule")})`;

// Each tile is drawn where it hangs, and turned as it is mounted. `colourOf` and `textOf` are
// given an element's number and the pattern's entry that controls it.
export function drawSurface(canvas, tiles, colourOf, textOf) {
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
  let elements = 0;
  const finders = tiles.map(({ rows, columns, levels, pitch_m, origin_m, turn, wiring }, tile) => {
    const [across, down] = pitch_m.map((pitch) => pitch * scale);
    const gap = Math.min(across, down) > 7 ? 1.5 : 0;
    const first = elements;
    const entryOf = (place) => (wiring?.[place] < 0 ? null : first + (wiring?.[place] ?? place));
    elements += rows * columns;
    pen.save();
    pen.translate(
      width / 2 + (origin_m[0] - (left + right) / 2) * scale,
      height / 2 - (origin_m[1] - (bottom + top) / 2) * scale,
    );
    pen.rotate(-turn);
    for (let place = 0; place < rows * columns; place++) {
      if (entryOf(place) === null) continue;
      pen.fillStyle = colourOf(first + place, entryOf(place), levels);
      const [x, y] = [((place % columns) - columns / 2) * across, (Math.floor(place / columns) - rows / 2) * down];
      pen.fillRect(x + gap / 2, y + gap / 2, across - gap, down - gap);
    }
    const toTile = pen.getTransform().inverse();
    pen.restore();
    return (x, y) => {
      const at = toTile.transformPoint({ x: x * devicePixelRatio, y: y * devicePixelRatio });
      const [row, column] = [Math.floor(at.y / down + rows / 2), Math.floor(at.x / across + columns / 2)];
      if (row < 0 || row >= rows || column < 0 || column >= columns) return null;
      const place = row * columns + column;
      const value = entryOf(place) === null ? "absent" : textOf(first + place, entryOf(place));
      return `${tiles.length > 1 ? `tile ${tile + 1}, ` : ""}row ${row + 1}, column ${column + 1}\n${value}`;
    };
  });
  canvas.describe = (x, y) => finders.map((find) => find(x, y)).find(Boolean);
}
