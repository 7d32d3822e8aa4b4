// The frame: which page an address shows, the keys, and what is said when a page fails.

import { activity } from "./activity.js";
import { Problem, session } from "./api.js";
import { cluster } from "./cluster.js";
import { showKeys } from "./dialogs.js";
import { blank, button, byId, fill, h, poll } from "./dom.js";
import { mayEdit, undoLast } from "./edits.js";
import { item } from "./item.js";
import { logIn, readSession, showLogin } from "./login.js";
import { notify, sentence } from "./notices.js";
import { overview } from "./overview.js";
import { review } from "./review.js";
import { search } from "./search.js";

/** @type {Record<string, (visit: Visit) => Promise<void>>} */
const PAGES = { "": review, search, activity, overview, clusters: cluster, items: item };
const PLACES = { r: "/", "/": "/search", a: "/activity", o: "/overview" };
const SLOW_MS = 400;

let leaving = new AbortController();
/** @type {Visit | undefined} */
let visit;

/** @type {(address: string, replace?: boolean) => void} */
function go(address, replace = false) {
  history[replace ? "replaceState" : "pushState"](null, "", address);
  scrollTo(0, 0);
  open();
}

async function open() {
  leaving.abort();
  const { signal } = (leaving = new AbortController());
  const [, name, part = ""] = location.pathname.split("/");
  const [query, page] = [new URLSearchParams(location.search), byId("page")];
  const slow = setTimeout(() => signal.aborted || fill(page, blank("Loading…")), SLOW_MS);
  document.querySelector("dialog")?.close();
  for (const link of document.querySelectorAll("header nav a")) {
    link.ariaCurrent = link.getAttribute("href") === `/${name}` ? "page" : null;
  }
  /** @type {Visit} */
  const current = (visit = {
    id: "",
    query,
    signal,
    keys: {},
    go,
    reload: () => void open(),
    show(title, ...content) {
      clearTimeout(slow);
      if (signal.aborted) return;
      document.title = `${title.slice(0, 60)} · clustermend`;
      const first = fill(page, content).querySelector("input[autofocus]");
      if (name === "") scrollTo(0, 0);
      (first instanceof HTMLElement ? first : page).focus({ preventScroll: true });
    },
  });
  try {
    current.id = query.get("id") ?? decodeURIComponent(part);
    if (!session.collection) await readSession();
    await PAGES[name](current);
  } catch (error) {
    fail(current, error);
  }
}

/** @type {(visit: Visit, error: unknown) => void} */
function fail(visit, error) {
  const status = error instanceof Problem ? error.status : 400;
  if (status === 401) return logIn(visit);
  const cause = sentence(error instanceof Error ? error.message : String(error));
  if (status === 404) {
    return visit.show(
      "Not found",
      blank("Not found", cause, " ", h("a", { href: "/search" }, "Search"), " may find it."),
    );
  }
  const passes = status === 0 || status === 429 || status > 500;
  const isEmpty = error instanceof Problem && error.code === "not_ready";
  const title = isEmpty ? "The collection is not ready" : "This page cannot be shown";
  visit.show(
    title,
    blank(
      title,
      cause,
      passes && " This page will try again by itself. ",
      button("Try now", visit.reload),
    ),
  );
  if (passes) poll(visit.signal, 5, open);
}

addEventListener("popstate", open);

addEventListener("click", (event) => {
  const link = event.target instanceof Element ? event.target.closest("a") : null;
  const isPlain = !(event.ctrlKey || event.metaKey || event.shiftKey || event.altKey);
  if (!link?.getAttribute("href")?.startsWith("/") || !isPlain) return;
  event.preventDefault();
  go(link.href);
});

addEventListener("keydown", (event) => {
  const { key, target } = event;
  const isTyping = target instanceof HTMLInputElement && target.type !== "checkbox";
  if (isTyping && key === "Escape" && !target.closest("dialog")) byId("page").focus();
  if (
    isTyping ||
    event.ctrlKey ||
    event.metaKey ||
    event.altKey ||
    document.querySelector("dialog")
  )
    return;
  // A key that is held down must not answer entry after entry, unread.
  if (event.repeat && key !== "j" && key !== "k") return;
  /** @type {Record<string, () => unknown>} */
  const keys = {
    "?": showKeys,
    u: () => mayEdit() && undoLast().then(open),
    ...Object.fromEntries(Object.entries(PLACES).map(([name, place]) => [name, () => go(place)])),
    ...visit?.keys,
  };
  if (!Object.hasOwn(keys, key)) return;
  event.preventDefault();
  keys[key]();
});

addEventListener("unhandledrejection", ({ reason }) => {
  notify(sentence(reason?.message ?? "something went wrong"), { isTrouble: true });
});

const root = document.documentElement;
root.dataset.theme = localStorage.getItem("theme") ?? "";
byId("theme").addEventListener("click", () => {
  const isDark = getComputedStyle(root).colorScheme === "dark";
  const isUsual = isDark !== matchMedia("(prefers-color-scheme: dark)").matches;
  root.dataset.theme = isUsual ? "" : isDark ? "light" : "dark";
  localStorage.setItem("theme", root.dataset.theme);
});
byId("help").addEventListener("click", showKeys);
byId("who").addEventListener("click", showLogin);
open();
