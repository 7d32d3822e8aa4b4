// Requests to the HTTP API, and the current login.

/** An error from the API. Its `status` is 0 if the server could not be reached. */
export class Problem extends Error {
  /** @param {{status: number, code: string, detail: string}} problem */
  constructor({ status, code, detail }) {
    super(detail);
    this.status = status;
    this.code = code;
  }
}

/**
 * The current login, which `readSession` fills in.
 * @type {Session}
 */
export const session = { actor: null, role: "viewer", login: "none", collection: "" };

/** Return the actor for edits. Without logins, it is a name that this browser stores. */
export const actor = () => session.actor ?? localStorage.getItem("actor") ?? "console";

export const randomId = () =>
  Array.from(crypto.getRandomValues(new Uint32Array(3)), (n) => n.toString(36)).join("");

/**
 * Send a request and return its JSON response, or throw a Problem.
 * @param {string} method
 * @param {string} path
 * @param {unknown} [body]
 * @param {Record<string, string>} headers
 * @returns {Promise<any>}
 */
export async function request(method, path, body, headers = {}) {
  const response = await fetch(`/api/v1${path}`, {
    method,
    headers: { "Content-Type": "application/json", ...headers },
    body: body === undefined ? undefined : JSON.stringify(body),
  }).catch(() => null);
  if (response?.status === 204) return null;
  const json = await response?.json().catch(() => null);
  if (response?.ok && json) return json;
  const detail = "the server does not answer. Check that `clustermend serve` is running";
  throw new Problem(json?.code ? json : { status: response?.status ?? 0, code: "", detail });
}

/**
 * Send a GET request. Parameters that are null or empty are left out.
 * @type {(path: string, query?: Record<string, unknown>) => Promise<any>}
 */
export function get(path, query = {}) {
  const parameters = Object.entries(query).filter(([, value]) => value != null && value !== "");
  const queryString = new URLSearchParams(parameters.map(([name, value]) => [name, String(value)]));
  const separator = path.includes("?") ? "&" : "?";
  return request("GET", parameters.length ? `${path}${separator}${queryString}` : path);
}

/** @type {(path: string, body: unknown) => Promise<any>} */
export const post = (path, body) => request("POST", path, body);
