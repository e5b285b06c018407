// Talking to the server. A link's secret leaves the address bar at once, and a token lasts until
// the wizard stops. After that, the browser's key gets a new one.

import { newKey, proof } from "./key.js";

const RETRY_MS = 1500;
const GONE = "The wizard is not answering. Check that it is still running.";

let entering = Promise.resolve();
let whose = {};

/** From now on, the server refuses a request if someone else's profile is open by then. */
export function speakFor(name) {
  whose = name ? { "Glucopulse-Profile": encodeURIComponent(name) } : {};
}

export function takeToken() {
  const given = new URLSearchParams(location.hash.slice(1));
  history.replaceState(null, "", location.pathname);
  if (given.has("token") || given.has("ticket")) entering = enter(given).catch(() => {});
}

/** Comes in by a link or a ticket, and leaves a key to come back with. */
async function enter(given) {
  if (given.has("token")) sessionStorage.setItem("token", given.get("token"));
  else await knock("ticket", { ticket: given.get("ticket") });
  await newKey(async (keys) => (await send("/api/browser", asJson(keys)))?.ok);
}

async function comeBack() {
  const { challenge } = await (await send("/door/challenge")).json();
  await knock("key", await proof(`${location.origin} ${challenge}`));
}

async function knock(way, body) {
  const { token } = await (await send(`/door/${way}`, asJson(body))).json();
  if (!token) throw new Error("Not let in");
  sessionStorage.setItem("token", token);
}

function send(path, options = {}) {
  const headers = {
    ...options.headers,
    Authorization: `Bearer ${sessionStorage.getItem("token")}`,
  };
  return fetch(path, { ...options, headers }).catch(() => null);
}

function asJson(body) {
  const headers = { "Content-Type": "application/json" };
  return { method: "POST", headers, body: JSON.stringify(body) };
}

/** Resolves to the response, or rejects with `{reason, message}`. */
export async function request(path, options = {}) {
  const headers = { ...options.headers, ...whose };
  await entering;
  const ask = () => send(`/api/${path}`, { ...options, headers });
  let response = await ask();
  if (response?.status === 401) response = await comeBack().then(ask, () => response);
  if (response?.ok) return response;
  const body = await response?.json().catch(() => null);
  throw body?.error ?? { reason: "gone", message: GONE };
}

export async function post(path, body = {}) {
  return (await request(path, asJson(body))).json();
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
