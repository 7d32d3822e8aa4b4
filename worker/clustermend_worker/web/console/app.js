// The console's entry point: routing, keyboard shortcuts, error pages and themes.

import { activity } from "./activity.js";
import { Problem, session } from "./api.js";
import { cluster } from "./cluster.js";
import { showKeys } from "./dialogs.js";
import { emptyState, button, byId, fill, h, poll } from "./dom.js";
import { mayEdit, undoLast } from "./edits.js";
import { item } from "./item.js";
import { logIn, readSession, showLogin } from "./login.js";
import { notify, asSentence } from "./notices.js";
import { overview } from "./overview.js";
import { review } from "./review.js";
import { search } from "./search.js";

/**
 * The function that draws each page, by the first segment of the page's path.
 * @type {Record<string, (visit: Visit) => Promise<void>>}
 */
const PAGES = { "": review, search, activity, overview, clusters: cluster, items: item };
const PATH_BY_KEY = { r: "/", "/": "/search", a: "/activity", o: "/overview" };
// "Loading…" appears only after this delay, so that it does not flash before a fast page.
const LOADING_DELAY_MS = 400;

// This is aborted when the user leaves the current page, which stops that page's polling.
let pageLifetime = new AbortController();
/** @type {Visit | undefined} */
let visit;

/** @type {(address: string, replace?: boolean) => void} */
function go(address, replace = false) {
  history[replace ? "replaceState" : "pushState"](null, "", address);
  scrollTo(0, 0);
  openPage();
}

/** Leave the current page, and draw the page that the URL names. */
async function openPage() {
  pageLifetime.abort();
  pageLifetime = new AbortController();
  const { signal } = pageLifetime;
  const [, name, encodedId = ""] = location.pathname.split("/");
  const query = new URLSearchParams(location.search);
  const page = byId("page");
  const loadingTimer = setTimeout(
    () => signal.aborted || fill(page, emptyState("Loading…")),
    LOADING_DELAY_MS,
  );
  document.querySelector("dialog")?.close();
  for (const link of document.querySelectorAll("header nav a")) {
    link.ariaCurrent = link.getAttribute("href") === `/${name}` ? "page" : null;
  }
  /** @type {Visit} */
  const current = {
    id: "",
    query,
    signal,
    keys: {},
    go,
    reload: () => void openPage(),
    show(title, ...content) {
      clearTimeout(loadingTimer);
      if (signal.aborted) return;
      document.title = `${title.slice(0, 60)} · clustermend`;
      const autofocused = fill(page, content).querySelector("input[autofocus]");
      if (name === "") scrollTo(0, 0);
      (autofocused instanceof HTMLElement ? autofocused : page).focus({ preventScroll: true });
    },
  };
  visit = current;
  try {
    current.id = query.get("id") ?? decodeURIComponent(encodedId);
    if (!session.collection) await readSession();
    await PAGES[name](current);
  } catch (error) {
    showError(current, error);
  }
}

/**
 * Show why a page could not be drawn, or the login form if a login is needed.
 * @type {(visit: Visit, error: unknown) => void}
 */
function showError(visit, error) {
  const status = error instanceof Problem ? error.status : 400;
  if (status === 401) return logIn(visit);
  const cause = asSentence(error instanceof Error ? error.message : String(error));
  if (status === 404) {
    return visit.show(
      "Not found",
      emptyState("Not found", cause, " ", h("a", { href: "/search" }, "Search"), " may find it."),
    );
  }
  const isTemporary = status === 0 || status === 429 || status > 500;
  const isNotReady = error instanceof Problem && error.code === "not_ready";
  const title = isNotReady ? "The collection is not ready" : "This page cannot be shown";
  visit.show(
    title,
    emptyState(
      title,
      cause,
      isTemporary && " This page will try again by itself. ",
      button("Try now", visit.reload),
    ),
  );
  if (isTemporary) poll(visit.signal, 5, openPage);
}

addEventListener("popstate", openPage);

// A plain click on a link within the console changes the page without reloading the document.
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
  const hasModifier = event.ctrlKey || event.metaKey || event.altKey;
  if (isTyping || hasModifier || document.querySelector("dialog")) return;
  // Only j and k repeat. Holding down y or n would answer entry after entry, unread.
  if (event.repeat && key !== "j" && key !== "k") return;
  /** @type {Record<string, () => unknown>} */
  const keys = {
    "?": showKeys,
    u: () => mayEdit() && undoLast().then(openPage),
    ...Object.fromEntries(
      Object.entries(PATH_BY_KEY).map(([name, path]) => [name, () => go(path)]),
    ),
    ...visit?.keys,
  };
  if (!Object.hasOwn(keys, key)) return;
  event.preventDefault();
  keys[key]();
});

addEventListener("unhandledrejection", ({ reason }) => {
  notify(asSentence(reason?.message ?? "something went wrong"), { isError: true });
});

const root = document.documentElement;
root.dataset.theme = localStorage.getItem("theme") ?? "";
byId("theme").addEventListener("click", () => {
  const isDark = getComputedStyle(root).colorScheme === "dark";
  const otherTheme = isDark ? "light" : "dark";
  // Switching back to the system's theme clears the choice, so the console follows the system.
  const isOverridden = isDark !== matchMedia("(prefers-color-scheme: dark)").matches;
  root.dataset.theme = isOverridden ? "" : otherTheme;
  localStorage.setItem("theme", root.dataset.theme);
});
byId("help").addEventListener("click", showKeys);
byId("who").addEventListener("click", showLogin);
openPage();
