// Finding clusters.

import { get } from "./api.js";
import { addressOf, card, counted, fill, h, likeness } from "./dom.js";
import { sentence } from "./notices.js";
import { inline } from "./records.js";

/** @type {(briefs: Brief[], extra?: (brief: Brief) => Child) => Child} */
export function briefList(briefs, extra = () => null) {
  const lines = briefs.map((brief) => {
    const { id, name, size, score, fields = {} } = brief;
    const text = Object.keys(fields).length ? inline(fields) : h("bdi.record", {}, name ?? id);
    const facts = [
      h("bdi", {}, id),
      ` · ${counted(size, "item")}`,
      score != null && ` · similarity ${likeness(score)}`,
    ];
    const link = h("a.subject", { href: addressOf("clusters", id) }, text);
    return h("li", {}, h("span.text", {}, link, h("span.muted", {}, facts)), extra(brief));
  });
  return h("ul.lines", {}, lines);
}

/** @param {Visit} visit */
export async function search(visit) {
  const results = h("div");
  let asked = 0;

  /** @param {string} q */
  async function look(q) {
    const turn = ++asked;
    /** @type {{clusters: Brief[]}} */
    const { clusters } = await (q
      ? get("/search", { q, limit: 30 })
      : get("/clusters", { limit: 20 }));
    if (turn !== asked || visit.signal.aborted) return;
    history.replaceState(null, "", q ? `/search?${new URLSearchParams({ q })}` : "/search");
    const none = h("p.muted", {}, "Nothing matches. Try fewer words, the start of one, or an id.");
    fill(
      results,
      card(
        q ? "Best matches" : "The largest clusters",
        clusters.length ? briefList(clusters) : none,
      ),
    );
  }

  let looking = look(visit.query.get("q") ?? "");
  const input = /** @type {HTMLInputElement} */ (
    h("input.large", {
      type: "search",
      autofocus: true,
      maxlength: 1000,
      value: visit.query.get("q"),
      placeholder: "Words of a record, or an id",
      "aria-label": "Search",
      input: () => {
        looking = look(input.value.trim()).catch((error) => {
          fill(results, card("The search failed", h("p", {}, sentence(error.message))));
        });
      },
      keydown: async (/** @type {KeyboardEvent} */ { key, isComposing }) => {
        if (isComposing || (key !== "Enter" && key !== "ArrowDown")) return;
        await looking;
        results.querySelector("a")?.[key === "Enter" ? "click" : "focus"]();
      },
    })
  );
  visit.show("Search", h("h1", {}, "Search"), h("div", { role: "search" }, input), results);
  await looking;
}
