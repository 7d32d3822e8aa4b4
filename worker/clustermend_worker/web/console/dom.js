// Helpers that build elements and format values. Strings only ever become text nodes. Nothing here
// parses markup, so users' text cannot inject any.

/**
 * Create an HTML element. The tag "p.note" makes a `p` with the class `note`. An attribute whose
 * value is a function becomes an event listener, and one that is false or null is left out.
 * @param {string} tag
 * @param {Record<string, any>} attributes
 * @param {Child[]} children
 */
export function h(tag, attributes = {}, ...children) {
  const [name, ...classes] = tag.split(".");
  return populate(document.createElement(name), classes, attributes, children);
}

/**
 * Create an SVG element, from the same arguments as `h` takes.
 * @type {(tag: string, attributes?: Record<string, any>, ...children: Child[]) => SVGElement}
 */
export function svg(tag, attributes = {}, ...children) {
  const [name, ...classes] = tag.split(".");
  const element = document.createElementNS("http://www.w3.org/2000/svg", name);
  return populate(element, classes, attributes, children);
}

/**
 * Give a new element its classes, attributes and children.
 * @template {Element} T
 * @param {T} element
 * @param {string[]} classes
 * @param {Record<string, any>} attributes
 * @param {Child[]} children
 */
function populate(element, classes, attributes, children) {
  if (classes.length) element.classList.add(...classes);
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name, value);
    else if (value === true) element.setAttribute(name, "");
    else if (value !== false && value != null) element.setAttribute(name, value);
  }
  return fill(element, children);
}

/**
 * Replace an element's children. Arrays are flattened, and false and null are skipped.
 * @template {Element} T
 * @param {T} element
 * @param {Child[]} children
 */
export function fill(element, ...children) {
  /** @type {(child: Child) => (Node | string)[]} */
  const nodes = (child) => {
    if (Array.isArray(child)) return child.flatMap(nodes);
    if (child === false || child == null) return [];
    return [child instanceof Node ? child : String(child)];
  };
  element.replaceChildren(...nodes(children));
  return element;
}

/** @type {(id: string) => HTMLElement} */
export const byId = (id) => /** @type {HTMLElement} */ (document.getElementById(id));

/**
 * Create a button. `key` only labels its shortcut, which the page binds in `Visit.keys`.
 * @param {string} label
 * @param {() => unknown} action
 * @param {{key?: string, style?: string, disabled?: boolean}} options
 */
export function button(label, action, { key, style = "plain", disabled } = {}) {
  const attributes = { type: "button", click: () => action(), disabled, "aria-keyshortcuts": key };
  return h(`button.${style}`, attributes, label, key && h("kbd", { "aria-hidden": "true" }, key));
}

/** Return a cluster's or an item's path. Browsers drop "." and "..", so those go in the query. */
export function pathOf(/** @type {string} */ kind, /** @type {string} */ id, rest = "") {
  const isDots = id === "." || id === "..";
  return isDots ? `/${kind}/-${rest}?id=${id}` : `/${kind}/${encodeURIComponent(id)}${rest}`;
}

/** @type {(id: string) => HTMLElement} */
export const clusterLink = (id) => h("a.id", { href: pathOf("clusters", id), dir: "auto" }, id);

/** @type {(id: string) => HTMLElement} */
export const itemLink = (id) => h("a.id", { href: pathOf("items", id), dir: "auto" }, id);

/** @type {(count: number, noun: string) => string} */
export const counted = (count, noun) => `${formatNumber(count)} ${noun}${count === 1 ? "" : "s"}`;

/** @type {(value: number) => string} */
export const formatNumber = (value) =>
  value.toLocaleString("en", { maximumFractionDigits: Math.abs(value) < 100 ? 2 : 0 });

/** @type {(similarity: number) => string} */
export const formatSimilarity = (value) =>
  Math.abs(value) < 100 ? value.toFixed(2) : formatNumber(value);

/**
 * Put a separator between children, as `Array.join` does for strings.
 * @type {(children: Child[], between?: string) => Child[]}
 */
export const joined = (children, between = ", ") =>
  children.map((child, index) => (index ? [between, child] : child));

/**
 * Format a duration in seconds, minutes, hours or days, whichever suits its length.
 * @param {number} seconds
 */
export function formatDuration(seconds) {
  if (seconds < 90) return counted(Math.round(seconds), "second");
  if (seconds < 5400) return counted(Math.round(seconds / 60), "minute");
  if (seconds < 129_600) return counted(Math.round(seconds / 3600), "hour");
  return counted(Math.round(seconds / 86_400), "day");
}

/** Create a `time` element, which also shows the date unless that is today. */
export function timeElement(/** @type {string} */ time) {
  const date = new Date(time);
  const isToday = date.toDateString() === new Date().toDateString();
  const text = date.toLocaleString([], {
    timeStyle: "short",
    dateStyle: isToday ? undefined : "medium",
  });
  return h("time", { datetime: time, title: date.toLocaleString() }, text);
}

/** Create the placeholder for a page that has nothing to show, with advice on what to do. */
export function emptyState(/** @type {string} */ title, /** @type {Child[]} */ ...advice) {
  return h("div.blank", {}, h("h1", {}, title), h("p", {}, advice));
}

/** @type {(title: string, ...content: Child[]) => HTMLElement} */
export const card = (title, ...content) => h("section.card", {}, h("h2", {}, title), content);

/** Create a card that is filled when its content arrives, so that the page need not wait. */
export function loadingCard(/** @type {string} */ title, /** @type {Promise<Child>} */ content) {
  const body = h("div", {}, h("p.muted", {}, "Loading…"));
  content.then(
    (child) => fill(body, child),
    (error) => fill(body, h("p.muted", {}, `This could not be read: ${error.message}`)),
  );
  return card(title, body);
}

/** Call `work` at intervals while the tab is visible, until `signal` aborts. Errors are ignored. */
export async function poll(
  /** @type {AbortSignal} */ signal,
  /** @type {number} */ seconds,
  /** @type {() => Promise<unknown>} */ work,
) {
  for (;;) {
    await new Promise((resolve) => setTimeout(resolve, seconds * 1000));
    if (signal.aborted) return;
    if (!document.hidden) await work().catch(() => {});
  }
}
