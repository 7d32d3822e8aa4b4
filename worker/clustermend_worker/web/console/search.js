// The Search page, and the list of clusters that other pages also use.

import { get } from "./api.js";
import { pathOf, card, counted, fill, h, formatSimilarity } from "./dom.js";
import { asSentence } from "./notices.js";
import { inline } from "./records.js";

/**
 * Draw a list of clusters. `extra` may add a control to each line.
 * @type {(briefs: Brief[], extra?: (brief: Brief) => Child) => Child}
 */
export function briefList(briefs, extra = () => null) {
  const lines = briefs.map((brief) => {
    const { id, name, size, score, fields = {} } = brief;
    const text = Object.keys(fields).length ? inline(fields) : h("bdi.record", {}, name ?? id);
    const facts = [
      h("bdi", {}, id),
      ` · ${counted(size, "item")}`,
      score != null && ` · similarity ${formatSimilarity(score)}`,
    ];
    const link = h("a.subject", { href: pathOf("clusters", id) }, text);
    return h("li", {}, h("span.text", {}, link, h("span.muted", {}, facts)), extra(brief));
  });
  return h("ul.lines", {}, lines);
}

/**
 * Show the clusters that match what the user types, or the largest clusters until then.
 * @param {Visit} visit
 */
export async function search(visit) {
  const results = h("div");
  let latestSearch = 0;

  /** @param {string} q */
  async function runSearch(q) {
    const thisSearch = ++latestSearch;
    /** @type {{clusters: Brief[]}} */
    const { clusters } = await (q
      ? get("/search", { q, limit: 30 })
      : get("/clusters", { limit: 20 }));
    // Drop the results if a later search has started, or if the user has left the page.
    if (thisSearch !== latestSearch || visit.signal.aborted) return;
    history.replaceState(null, "", q ? `/search?${new URLSearchParams({ q })}` : "/search");
    const noMatches = h(
      "p.muted",
      {},
      "Nothing matches. Try fewer words, the start of one, or an id.",
    );
    fill(
      results,
      card(
        q ? "Best matches" : "The largest clusters",
        clusters.length ? briefList(clusters) : noMatches,
      ),
    );
  }

  let pendingSearch = runSearch(visit.query.get("q") ?? "");
  const input = /** @type {HTMLInputElement} */ (
    h("input.large", {
      type: "search",
      autofocus: true,
      maxlength: 1000,
      value: visit.query.get("q"),
      placeholder: "Words of a record, or an id",
      "aria-label": "Search",
      input: () => {
        pendingSearch = runSearch(input.value.trim()).catch((error) => {
          fill(results, card("The search failed", h("p", {}, asSentence(error.message))));
        });
      },
      keydown: async (/** @type {KeyboardEvent} */ { key, isComposing }) => {
        if (isComposing || (key !== "Enter" && key !== "ArrowDown")) return;
        await pendingSearch;
        results.querySelector("a")?.[key === "Enter" ? "click" : "focus"]();
      },
    })
  );
  visit.show("Search", h("h1", {}, "Search"), h("div", { role: "search" }, input), results);
  await pendingSearch;
}
