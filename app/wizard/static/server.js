// Talking to the server. The token leaves the address bar at once and lives as long as this tab.

const RETRY_MS = 1500;
const GONE = "The wizard is not answering. Check that it is still running.";

export function takeToken() {
  const token = new URLSearchParams(location.hash.slice(1)).get("token");
  if (token) sessionStorage.setItem("token", token);
  history.replaceState(null, "", location.pathname);
}

/** Resolves to the response, or rejects with `{reason, message}`. */
export async function request(path, options = {}) {
  const headers = {
    ...options.headers,
    Authorization: `Bearer ${sessionStorage.getItem("token")}`,
  };
  const response = await fetch(`/api/${path}`, { ...options, headers }).catch(() => null);
  if (response?.ok) return response;
  const body = await response?.json().catch(() => null);
  throw body?.error ?? { reason: "gone", message: GONE };
}

export async function post(path, body = {}) {
  const headers = { "Content-Type": "application/json" };
  return (await request(path, { method: "POST", headers, body: JSON.stringify(body) })).json();
}

export async function download(path, name) {
  const href = URL.createObjectURL(await (await request(path)).blob());
  Object.assign(document.createElement("a"), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

/** Stays connected for good. `onLost` gets "no-token" or "gone". */
export async function listen(onMessage, onLost) {
  for (;;) {
    try {
      onMessage({ state: await (await request("state")).json() });
      const protocols = ["glucopulse", sessionStorage.getItem("token")];
      const socket = new WebSocket(`ws://${location.host}/api/live`, protocols);
      socket.onmessage = (event) => onMessage(JSON.parse(event.data));
      await new Promise((closed) => (socket.onclose = closed));
      onLost("gone");
    } catch (error) {
      onLost(error.reason === "no-token" ? "no-token" : "gone");
    }
    await new Promise((later) => setTimeout(later, RETRY_MS));
  }
}
