// Making elements. Text only ever becomes text nodes: nothing here parses markup.

/**
 * An element. "p.note" is a paragraph of the class note, and a function is a listener.
 * @param {string} tag
 * @param {Record<string, any>} attributes
 * @param {Child[]} children
 */
export function h(tag, attributes = {}, ...children) {
  const [name, ...classes] = tag.split(".");
  return furnish(document.createElement(name), classes, attributes, children);
}

/** @type {(tag: string, attributes?: Record<string, any>, ...children: Child[]) => SVGElement} */
export function svg(tag, attributes = {}, ...children) {
  const [name, ...classes] = tag.split(".");
  const element = document.createElementNS("http://www.w3.org/2000/svg", name);
  return furnish(element, classes, attributes, children);
}

/**
 * @template {Element} T
 * @param {T} element
 * @param {string[]} classes
 * @param {Record<string, any>} attributes
 * @param {Child[]} children
 */
function furnish(element, classes, attributes, children) {
  if (classes.length) element.classList.add(...classes);
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name, value);
    else if (value === true) element.setAttribute(name, "");
    else if (value !== false && value != null) element.setAttribute(name, value);
  }
  return fill(element, children);
}

/**
 * Replace an element's children.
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
 * @param {string} label
 * @param {() => unknown} action
 * @param {{key?: string, style?: string, disabled?: boolean}} more
 */
export function button(label, action, { key, style = "plain", disabled } = {}) {
  const attributes = { type: "button", click: () => action(), disabled, "aria-keyshortcuts": key };
  return h(`button.${style}`, attributes, label, key && h("kbd", { "aria-hidden": "true" }, key));
}

/** A browser would drop the ids . and .. from a path, so those go in the query. */
export function addressOf(/** @type {string} */ kind, /** @type {string} */ id, rest = "") {
  const isDots = id === "." || id === "..";
  return isDots ? `/${kind}/-${rest}?id=${id}` : `/${kind}/${encodeURIComponent(id)}${rest}`;
}

/** @type {(id: string) => HTMLElement} */
export const clusterLink = (id) => h("a.id", { href: addressOf("clusters", id), dir: "auto" }, id);

/** @type {(id: string) => HTMLElement} */
export const itemLink = (id) => h("a.id", { href: addressOf("items", id), dir: "auto" }, id);

/** @type {(count: number, noun: string) => string} */
export const counted = (count, noun) => `${figure(count)} ${noun}${count === 1 ? "" : "s"}`;

/** @type {(value: number) => string} */
export const figure = (value) =>
  value.toLocaleString("en", { maximumFractionDigits: Math.abs(value) < 100 ? 2 : 0 });

/** @type {(similarity: number) => string} */
export const likeness = (value) => (Math.abs(value) < 100 ? value.toFixed(2) : figure(value));

/** @type {(children: Child[], between?: string) => Child[]} */
export const joined = (children, between = ", ") =>
  children.map((child, at) => (at ? [between, child] : child));

/** @param {number} seconds */
export function span(seconds) {
  if (seconds < 90) return counted(Math.round(seconds), "second");
  if (seconds < 5400) return counted(Math.round(seconds / 60), "minute");
  if (seconds < 129_600) return counted(Math.round(seconds / 3600), "hour");
  return counted(Math.round(seconds / 86_400), "day");
}

/** The time of day if it is today, and else the date too. */
export function when(/** @type {string} */ time) {
  const date = new Date(time);
  const isToday = date.toDateString() === new Date().toDateString();
  const text = date.toLocaleString([], {
    timeStyle: "short",
    dateStyle: isToday ? undefined : "medium",
  });
  return h("time", { datetime: time, title: date.toLocaleString() }, text);
}

/** A page or a section that has nothing to show, and says what to do. */
export function blank(/** @type {string} */ title, /** @type {Child[]} */ ...advice) {
  return h("div.blank", {}, h("h1", {}, title), h("p", {}, advice));
}

/** @type {(title: string, ...content: Child[]) => HTMLElement} */
export const card = (title, ...content) => h("section.card", {}, h("h2", {}, title), content);

/** A card that is filled when its content comes, so that the page need not wait for it. */
export function laterCard(/** @type {string} */ title, /** @type {Promise<Child>} */ content) {
  const body = h("div", {}, h("p.muted", {}, "Loading…"));
  content.then(
    (child) => fill(body, child),
    (error) => fill(body, h("p.muted", {}, `This could not be read: ${error.message}`)),
  );
  return card(title, body);
}

/** Call `work` now and then while the page is in view. A failure waits for the next time. */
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
