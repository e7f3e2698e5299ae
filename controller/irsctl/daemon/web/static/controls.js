// The buttons: holds, a new search, and a pattern's download and upload.

import { ask, send } from "./api.js";

// The daemon's limit on a request, less what base64 adds.
const LARGEST_UPLOAD_BYTES = 750_000;
const $ = (id) => document.getElementById(id);

let hold = null;

// `status` is null while the daemon does not answer.
export function enableControls(status) {
  hold = status?.hold;
  $("hold").disabled = !status;
  $("release").disabled = !hold;
  $("reacquire").disabled = !status || Boolean(hold);
  $("download").disabled = $("choose").disabled = !status?.states;
}

async function order(op, more = {}) {
  const owner = $("owner").value.trim() || "web page";
  localStorage.setItem("owner", $("owner").value);
  const body = op === "reacquire" ? {} : { owner, ...more };
  const holds = op === "hold" || op === "set";
  if (holds && $("duration").value) body.duration_s = Number($("duration").value);
  if (op !== "reacquire" && hold && hold.owner !== owner) {
    if (!confirm(`${hold.owner} holds the bench. ${holds ? "Take it over" : "Release it"} anyway?`)) return;
    body.force = true;
  }
  await ask(`api/${op}`, body);
}

async function download() {
  const href = URL.createObjectURL(await (await send("view/pattern.csv")).blob());
  Object.assign(document.createElement("a"), { href, download: "pattern.csv" }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

async function upload() {
  const [file] = $("upload").files;
  if (!file) return;
  try {
    if (file.size > LARGEST_UPLOAD_BYTES) throw new Error(`${file.name} is too large for one pattern.`);
    const bytes = new Uint8Array(await file.arrayBuffer());
    const content = btoa(Array.from(bytes, (byte) => String.fromCharCode(byte)).join(""));
    await order("set", await ask("view/pattern", { name: file.name, content }));
  } finally {
    $("upload").value = "";
  }
}

function on(id, kind, action) {
  $(id).addEventListener(kind, async () => {
    const failure = await action().then(() => "", (error) => error.message);
    Object.assign($("refusal"), { hidden: !failure, textContent: failure });
    if (failure) $("refusal").scrollIntoView({ block: "nearest" });
  });
}

for (const op of ["hold", "release", "reacquire"]) on(op, "click", () => order(op));
on("download", "click", download);
on("upload", "change", upload);
$("choose").addEventListener("click", () => $("upload").click());
$("sign-in").addEventListener("submit", (event) => {
  event.preventDefault();
  sessionStorage.setItem("token", $("token").value.replace(/[^!-~]/g, ""));
});
$("owner").value = localStorage.getItem("owner") ?? "";
