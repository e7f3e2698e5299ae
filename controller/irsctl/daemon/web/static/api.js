// Requests to the daemon, with the token if it needs one.

// The daemon answers an order within 50 s even when a device hangs.
const ORDER_MS = 60_000, READ_MS = 10_000;

export async function send(path, body) {
  const token = sessionStorage.getItem("token");
  const response = await fetch(path, {
    method: body ? "POST" : "GET",
    body: body && JSON.stringify(body),
    headers: { "Content-Type": "application/json", ...(token && { Authorization: `Bearer ${token}` }) },
    signal: AbortSignal.timeout(body ? ORDER_MS : READ_MS),
  });
  document.getElementById("sign-in").hidden = response.status !== 401;
  if (!response.ok) throw Object.assign(new Error((await response.json()).error), { refused: true });
  return response;
}

export const ask = async (path, body) => (await send(path, body)).json();
