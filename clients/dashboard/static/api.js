/** Requests and sockets to the server, with the token. */

const TOKEN_KEY = "loopwarden.token";
const TIMEOUT_MS = 120_000;

/** `status` is 0, and `code` is `unreachable`, when there was no answer. */
export class ApiError extends Error {
  /**
   * @param {number} status
   * @param {string} code
   * @param {string} message
   */
  constructor(status, code, message) {
    super(message);
    this.status = status;
    this.code = code;
  }
}

export function token() {
  return sessionStorage.getItem(TOKEN_KEY) ?? localStorage.getItem(TOKEN_KEY);
}

/**
 * @param {string | null} value
 * @param {boolean} [lasting] Whether it outlives the tab.
 */
export function setToken(value, lasting = false) {
  sessionStorage.removeItem(TOKEN_KEY);
  localStorage.removeItem(TOKEN_KEY);
  if (value !== null) (lasting ? localStorage : sessionStorage).setItem(TOKEN_KEY, value);
}

/**
 * @param {string} path
 * @param {{signal?: AbortSignal, timeout?: number}} [options] `timeout` is in milliseconds.
 * @returns {Promise<any>}
 */
export function get(path, options) {
  return send("GET", path, undefined, options);
}

/**
 * Gives the answer's JSON, or `null` if it has none. A refused token fires `unauthorized` on the window.
 * @param {string} method
 * @param {string} path
 * @param {unknown} [body] A string, file or form is sent as it is, and anything else as JSON.
 * @param {{signal?: AbortSignal, timeout?: number}} [options] `timeout` is in milliseconds.
 * @returns {Promise<any>}
 */
export async function send(method, path, body, { signal, timeout = TIMEOUT_MS } = {}) {
  const headers = new Headers();
  if (token() !== null) headers.set("Authorization", `Bearer ${token()}`);
  const raw = body === undefined || typeof body === "string" || body instanceof Blob || body instanceof FormData;
  if (!raw) headers.set("Content-Type", "application/json");
  let response, text;
  try {
    response = await fetch(path, {
      method,
      headers,
      body: raw ? body : JSON.stringify(body),
      cache: "no-store",
      signal: AbortSignal.any([AbortSignal.timeout(timeout), ...(signal ? [signal] : [])]),
    });
    text = await response.text();
  } catch (error) {
    if (signal?.aborted) throw error;
    throw new ApiError(0, "unreachable", "The server does not answer.");
  }
  const answer = parse(text);
  if (response.ok && (answer !== null || text === "")) return answer;
  if (response.status === 401) window.dispatchEvent(new Event("unauthorized"));
  const { code = "unexpected", message = `Unexpected answer from the server (${response.status}).` } =
    answer?.error ?? {};
  throw new ApiError(response.status, code, message);
}

/**
 * A new socket. Reconnecting is up to the caller.
 * @param {string} path
 */
export function socket(path) {
  const url = new URL(path, location.href);
  url.protocol = url.protocol === "https:" ? "wss:" : "ws:";
  return new WebSocket(url, token() === null ? [] : ["loopwarden", `bearer.${token()}`]);
}

/** @param {unknown} error */
export function messageOf(error) {
  return error instanceof Error ? error.message : String(error);
}

/** @param {string} text */
function parse(text) {
  try {
    return JSON.parse(text);
  } catch {
    return null;
  }
}
