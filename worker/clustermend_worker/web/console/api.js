// Talking to the API, and who we are there.

export class Problem extends Error {
  /** @param {{status: number, code: string, detail: string}} problem */
  constructor({ status, code, detail }) {
    super(detail);
    this.status = status;
    this.code = code;
  }
}

/** @type {Session} */
export const session = { actor: null, role: "viewer", login: "none", collection: "" };

/** Without logins, edits go by a name that this browser keeps. */
export const actor = () => session.actor ?? localStorage.getItem("actor") ?? "console";

export const randomId = () =>
  Array.from(crypto.getRandomValues(new Uint32Array(3)), (n) => n.toString(36)).join("");

/**
 * @param {string} method
 * @param {string} path
 * @param {unknown} [body]
 * @param {Record<string, string>} headers
 * @returns {Promise<any>}
 */
export async function ask(method, path, body, headers = {}) {
  const response = await fetch(`/api/v1${path}`, {
    method,
    headers: { "Content-Type": "application/json", ...headers },
    body: body === undefined ? undefined : JSON.stringify(body),
  }).catch(() => null);
  if (response?.status === 204) return null;
  const answer = await response?.json().catch(() => null);
  if (response?.ok && answer) return answer;
  const detail = "the server does not answer. See that `clustermend serve` is running";
  throw new Problem(answer?.code ? answer : { status: response?.status ?? 0, code: "", detail });
}

/** @type {(path: string, query?: Record<string, unknown>) => Promise<any>} */
export function get(path, query = {}) {
  const given = Object.entries(query).filter(([, value]) => value != null && value !== "");
  const text = new URLSearchParams(given.map(([name, value]) => [name, String(value)]));
  return ask("GET", given.length ? `${path}${path.includes("?") ? "&" : "?"}${text}` : path);
}

/** @type {(path: string, body: unknown) => Promise<any>} */
export const post = (path, body) => ask("POST", path, body);
