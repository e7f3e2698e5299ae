// Polls the daemon and fills the page. Text from outside only ever goes into textContent.

import { ask } from "./api.js";
import { drawNote, fixed, lineColour, markColour, showTip, span } from "./canvas.js";
import { drawChart, drawSpectra } from "./charts.js";
import { enableControls } from "./controls.js";
import { drawSurface, phaseColour, stateColour } from "./surface.js";

const POLL_MS = 500;
// A longer history comes from the disk, and one of its points is seconds wide at the least.
const HISTORY_MS = 15_000;
// As many as the daemon keeps in memory.
const MOST_READINGS = 3000, MOST_EVENTS = 200;
const NO_SIGNAL = "No pattern reads above the noise. Is the transmitter on? The last answer is kept.";
const dBm = (value) => `${fixed(value)} dBm`;
const STATISTICS = {
  surface_dbm: ["By way of the surface", dBm],
  direct_dbm: ["Direct path", dBm],
  scatter_dbm: ["Scatter", dBm],
  rician_k: ["Rician K", (k) => fixed(k, k < 10 ? 1 : 0)],
  phase_step_rad: ["Phase step across, down", (steps) => `${steps.map((step) => fixed(step, 2)).join(", ")} rad`],
  mean_snr_db: ["Mean SNR", (snr) => `${fixed(snr)} dB`],
  capacity_bound_bps_hz: ["Capacity bound", (bound) => `${fixed(bound, 2)} bit/s/Hz`],
  expected_loss_db: ["Expected loss", (loss) => `${fixed(loss, 2)} dB`],
};
const $ = (id) => document.getElementById(id);

let readings = [], events = [], after = -1, started = null;
let history = { span: "", readings: [], due: 0 };

function element(tag, text, className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

function notice(id, text) {
  $(id).hidden = !text;
  if ($(id).textContent !== (text ?? "")) $(id).textContent = text ?? "";
}

// Rebuilt only when it changes, so that its text can be selected.
function fill(id, items, parts) {
  const key = JSON.stringify(items);
  if ($(id).shown === key) return;
  $(id).shown = key;
  $(id).replaceChildren(...items.flatMap(parts));
}

function row(...parts) {
  const item = element("li", "");
  item.append(...parts);
  return item;
}

function swatch(receiver) {
  const line = element("i", "", "line");
  line.style.borderColor = lineColour(receiver);
  return line;
}

const fillTable = (id, rows) =>
  fill(id, rows.filter(Boolean), ([name, value]) => [element("dt", name), element("dd", value)]);

function showState(state, reason) {
  notice("state", state.replace("_", " "));
  $("state").className = `badge ${state}`;
  document.title = `${state.replace("_", " ")} · irsctl`;
  notice("reason", reason ?? (state === "no_signal" ? NO_SIGNAL : null));
  document.querySelector("main").classList.toggle("stale", state === "unreachable");
}

function showLink(status) {
  const { power_dbm: power, last_power_dbm: last, score_db: score, receivers } = status;
  const gain = (name, value) => value !== null && [name, `${fixed(value, 1, "always")} dB`];
  notice("power", power !== null ? dBm(power) : status.state === "no_signal" ? "no signal" : "–");
  fillTable("facts", [
    power === null && last !== null && [`Last read, ${span(status.power_age_s)} ago`, dBm(last)],
    status.start_power_dbm !== null && ["First reading", dBm(status.start_power_dbm)],
    gain("Last search, over its start", status.gain_db),
    gain("Over a uniform surface", status.gain_over_uniform_db),
    receivers.length > 1 && ["Score", score === null ? "–" : `${fixed(score)} dB`],
    ["Readings", status.probes.toLocaleString("en")],
    ["Running for", span(status.uptime_s)],
  ]);
  const each = receivers.map((own) => [
    own.name + (own.role === "avoid" ? " (avoided)" : ""),
    own.power_dbm === null ? "–" : dBm(own.power_dbm),
  ]);
  fill("receivers", receivers.length > 1 ? each : [], ([name, level], n) =>
    row(element("span", level, "aside"), swatch(n), name));
}

function showSurface(view, shown) {
  const { states } = view.status, phases = view.phases_rad[shown], palette = {};
  const tiles = view.tiles.map((tile, index) => {
    const [rows, columns, levels] = view.status.tiles[index];
    return { ...tile, rows, columns, levels };
  });
  const shade = (_, entry, levels) => (palette[[states[entry], levels]] ??= stateColour(states[entry], levels));
  if (states) drawSurface($("pattern"), tiles, shade, (_, entry) => `state ${states[entry]}`);
  else drawNote($("pattern"), "The surface has not answered yet");
  const degrees = (n) => `${fixed((phases[n] * 180) / Math.PI, 0)}°`;
  if (phases) drawSurface($("phase"), tiles, (n) => phaseColour(phases[n]), degrees);
  else drawNote($("phase"), "No estimate");
}

function show(view) {
  const { status } = view, { hold } = status, names = status.receivers.map(({ name }) => name);
  showState(status.state, status.reason);
  enableControls(status);
  const until = hold?.expires_in_s == null ? "until released" : `for another ${span(hold.expires_in_s)}`;
  notice("holder", hold && `Held by ${hold.owner}, ${until}.`);
  notice("advice", status.advice);
  const aim = status.goal === "minimize" ? " · making a null" : "";
  notice("bench", `${view.bench} · ${+(view.carrier_hz / 1e9).toFixed(4)} GHz${aim}`);
  showLink(status);

  fill("shown", names, (name) => element("option", name));
  $("shown").hidden = names.length < 2;
  const shown = Math.max($("shown").selectedIndex, 0);
  const figures = { ...status.receivers[shown].statistics, expected_loss_db: status.statistics.expected_loss_db };
  const known = Object.entries(STATISTICS).filter(([key]) => figures[key] != null);
  const rows = known.map(([key, [name, text]]) => [name, text(figures[key])]);
  fillTable("statistics", rows.length ? rows : [["No estimate", ""]]);
  fill("devices", status.devices, ({ ok, label, reason }) =>
    row(element("b", ok ? "● ok" : "■ down", ok ? "good" : "bad"), label, element("small", reason ?? "")));
  fill("events", [...events].reverse(), ([, time, kind, message]) => row(
    element("time", new Date(1000 * time).toLocaleTimeString([], { hourCycle: "h23" }), "aside"),
    element("b", kind.replace("_", " "), markColour(kind)), element("small", message),
  ));

  showSurface(view, shown);
  const lines = names.length > 1 ? names : ["standing pattern"];
  fill("legend", [...lines, null], (name, n) => (name === null ? [element("i", "", "dot"), "\u00a0test\u00a0patterns"] : [swatch(n), name]));
  drawChart($("chart"), history.span ? history.readings : readings, events, status.uptime_s, names);
  $("band").hidden = !view.spectra.length;
  if (view.spectra.length) drawSpectra($("spectrum"), view.spectra, names);
  showTip();
}

async function refreshHistory() {
  const wanted = $("span").value;
  if (wanted === history.span && Date.now() < history.due) return;
  history = { span: wanted, readings: [], due: Date.now() + HISTORY_MS };
  try {
    if (wanted) history.readings = (await ask(`view/history?span=${wanted}`)).readings;
  } catch (error) {
    notice("refusal", error.message);
  }
}

async function poll() {
  try {
    let view = await ask(`view?after=${after}`);
    if (view.started_s !== started) {
      if (after >= 0) view = await ask("view");
      [readings, events, after, started, history.due] = [[], [], -1, view.started_s, 0];
    }
    readings = [...readings, ...view.readings].slice(-MOST_READINGS);
    events = [...events, ...view.events].slice(-MOST_EVENTS);
    after = Math.max(readings.at(-1)?.[0] ?? -1, events.at(-1)?.[0] ?? -1);
    await refreshHistory();
    show(view);
  } catch (error) {
    showState("unreachable", error.refused ? error.message : "The daemon does not answer.");
    enableControls(null);
    notice("power", "–");
  }
  setTimeout(poll, POLL_MS);
}

const key = [...Array(9).keys()].map((n) => phaseColour((n / 4 - 1) * Math.PI));
$("phase-key").style.background = `linear-gradient(to right, ${key.join(", ")})`;
poll();
