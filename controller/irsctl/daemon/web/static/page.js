// Polls the daemon and fills the page. Text from outside only ever goes into textContent.

import { drawChart, drawNote, drawSurface, markColour, phaseColour, span, stateColour } from "./draw.js";

const POLL_MS = 500;
const BUTTONS = ["hold", "release", "reacquire"];
const $ = (id) => document.getElementById(id);
const decibels = (value, sign = "auto") =>
  value.toLocaleString("en", { signDisplay: sign, minimumFractionDigits: 1, maximumFractionDigits: 1 })
    .replace("-", "−");

let readings = [], events = [], after = -1, started = null, hold = null;

function element(tag, text, className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

function notice(id, text) {
  $(id).hidden = !text;
  if ($(id).textContent !== (text ?? "")) $(id).textContent = text ?? "";
}

// A list is rebuilt only when it changes, so that its text can be selected.
function fillList(id, items, parts) {
  const key = JSON.stringify(items);
  if ($(id).shown === key) return;
  $(id).shown = key;
  $(id).replaceChildren(...items.map((item) => {
    const row = element("li", "");
    row.append(...parts(item));
    return row;
  }));
}

async function ask(path, body) {
  const token = sessionStorage.getItem("token");
  const response = await fetch(path, {
    method: body ? "POST" : "GET",
    body: body && JSON.stringify(body),
    headers: { "Content-Type": "application/json", ...(token && { Authorization: `Bearer ${token}` }) },
    signal: AbortSignal.timeout(body ? 60_000 : 5_000),
  });
  $("sign-in").hidden = response.status !== 401;
  const reply = await response.json();
  if (!response.ok) throw Object.assign(new Error(reply.error), { refused: true });
  return reply;
}

function showState(state, reason) {
  notice("state", state);
  $("state").className = `badge ${state}`;
  document.title = `${state} · irsctl`;
  notice("reason", reason);
  const away = state === "unreachable";
  document.querySelector("main").classList.toggle("stale", away);
  $("hold").disabled = away;
  $("release").disabled = away || !hold;
  $("reacquire").disabled = away || Boolean(hold);
}

function show(view) {
  const { status } = view;
  hold = status.hold;
  showState(status.state, status.reason);
  const until = hold?.expires_in_s == null ? "until released" : `for another ${span(hold.expires_in_s)}`;
  notice("holder", hold && `Held by ${hold.owner}, ${until}.`);
  const aim = status.goal === "minimize" ? " · making a null" : "";
  notice("bench", `${view.bench} · ${+(view.carrier_hz / 1e9).toFixed(4)} GHz${aim}`);
  const { power_dbm: power, start_power_dbm: start } = status;
  notice("power", power === null ? "–" : `${decibels(power)} dBm`);
  notice("gain", power === null || start === null ? "–" : `${decibels(power - start, "always")} dB`);
  notice("probes", status.probes.toLocaleString("en"));
  notice("uptime", span(status.uptime_s));
  fillList("devices", status.devices, ({ ok, label, reason }) => [
    element("b", ok ? "● ok" : "■ down", ok ? "good" : "bad"), label, element("small", reason ?? ""),
  ]);
  fillList("events", [...events].reverse(), ([, time, kind, message]) => [
    element("time", new Date(1000 * time).toLocaleTimeString([], { hourCycle: "h23" })),
    element("b", kind, markColour(kind)), element("small", message),
  ]);

  const tiles = view.tiles.map((tile, index) => {
    const [rows, columns, levels] = status.tiles[index];
    return { ...tile, rows, columns, levels };
  });
  const palette = {};
  const shade = (n, levels) => (palette[[status.states[n], levels]] ??= stateColour(status.states[n], levels));
  if (status.states) drawSurface($("pattern"), tiles, shade);
  else drawNote($("pattern"), "The surface has not answered yet");
  if (view.phases_rad) drawSurface($("phase"), tiles, (n) => phaseColour(view.phases_rad[n]));
  else drawNote($("phase"), "No estimate");
  drawChart($("chart"), readings, events, status.uptime_s);
}

async function poll() {
  try {
    let view = await ask(`view?after=${after}`);
    if (view.started_s !== started) {
      if (after >= 0) view = await ask("view");
      [readings, events, after, started] = [[], [], -1, view.started_s];
    }
    readings = [...readings, ...view.readings].slice(-3000);
    events = [...events, ...view.events].slice(-200);
    after = Math.max(readings.at(-1)?.[0] ?? -1, events.at(-1)?.[0] ?? -1);
    show(view);
  } catch (error) {
    showState("unreachable", error.refused ? error.message : "The daemon does not answer.");
  }
  setTimeout(poll, POLL_MS);
}

async function press(op) {
  const owner = $("owner").value.trim() || "web page";
  localStorage.setItem("owner", $("owner").value);
  const body = op === "reacquire" ? {} : { owner };
  if (op === "hold" && $("duration").value) body.duration_s = Number($("duration").value);
  if (op !== "reacquire" && hold && hold.owner !== owner) {
    if (!confirm(`${hold.owner} holds the bench. ${op === "hold" ? "Take it over" : "Release it"} anyway?`)) return;
    body.force = true;
  }
  try {
    await ask(`api/${op}`, body);
    notice("refusal", null);
  } catch (error) {
    notice("refusal", error.message);
  }
}

for (const op of BUTTONS) $(op).addEventListener("click", () => press(op));
$("sign-in").addEventListener("submit", (event) => {
  event.preventDefault();
  sessionStorage.setItem("token", $("token").value.replace(/[^!-~]/g, ""));
});
$("owner").value = localStorage.getItem("owner") ?? "";
const key = [...Array(9).keys()].map((n) => phaseColour((n / 4 - 1) * Math.PI));
$("phase-key").style.background = `linear-gradient(to right, ${key.join(", ")})`;
poll();
