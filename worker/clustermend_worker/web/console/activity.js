// The Activity page: a live list of edits, from which an operator can revert one actor's edits.

import { actor, get, post } from "./api.js";
import { dialog, confirm } from "./dialogs.js";
import { button, clusterLink, counted, fill, h, itemLink, poll } from "./dom.js";
import { mayEdit } from "./edits.js";
import { editList } from "./history.js";
import { notify, asSentence } from "./notices.js";

const PAGE_SIZE = 40;
const MAX_EDITS = 1000; // The API's largest page. "Show older" reloads the list as one longer page.
// How far back a revert can reach, in hours. 0 means no limit.
const REVERT_HOURS = { "the last hour": 1, "the last day": 24, "all the history": 0 };

/**
 * Show the latest edits, filtered by the actor, cluster or item in the URL's query.
 * @param {Visit} visit
 */
export async function activity(visit) {
  const [by, cluster, item] = ["by", "cluster", "item"].map((name) => visit.query.get(name));
  const list = h("section.card", { "aria-label": "Edits" });
  let limit = PAGE_SIZE;
  let drawnState = "";

  /** Fetch the edits, and redraw the list only if it has changed. */
  async function refresh() {
    /** @type {{edits: Edit[], next: string | null}} */
    const { edits, next } = await get("/history", { by, cluster, item, limit, most: 4 });
    const state = `${edits[0]?.edit} ${edits.length}`;
    if (state === drawnState) return;
    drawnState = state;
    const showOlder = () => {
      limit = Math.min(limit + PAGE_SIZE, MAX_EDITS);
      return refresh();
    };
    const emptyText = by
      ? "This actor has made none of the latest edits."
      : "No edit has been made yet. They appear here as they are made.";
    fill(
      list,
      edits.length ? editList(edits, refresh) : h("p.muted", {}, emptyText),
      next != null &&
        edits.length === limit &&
        limit < MAX_EDITS &&
        button("Show older", showOlder),
    );
  }

  /**
   * Ask how far back to go, show a dry run, and then revert the actor's edits.
   * @param {string} by
   */
  async function revert(by) {
    /** @type {number | undefined} */
    const hours = await dialog(`Revert the edits of ${by}`, (close) =>
      h(
        "div.buttons",
        {},
        Object.entries(REVERT_HOURS).map(([label, n]) => button(`Of ${label}`, () => close(n))),
      ),
    );
    if (hours === undefined) return;
    const body = {
      by,
      actor: actor(),
      since: hours ? new Date(Date.now() - hours * 3_600_000) : null,
    };
    /** @type {(reversals: Result[], verb: string) => Child} */
    const summary = (reversals, verb) => {
      const failed = reversals.filter(({ status }) => status !== "applied");
      const why =
        failed.length > 0 &&
        ` ${failed.length} cannot be undone. ${asSentence(failed[0].message ?? "")}`;
      return [`${counted(reversals.length - failed.length, "edit")} ${verb} undone.`, why];
    };
    const dryRun = await post("/revert", { ...body, dry_run: true });
    const isConfirmed = await confirm(
      `Revert the edits of ${by}?`,
      dryRun.length ? "Revert" : null,
      h("p", {}, summary(dryRun, "would be")),
    );
    if (!isConfirmed) return;
    notify(summary(await post("/revert", body), "now"));
    await refresh();
  }

  const input = /** @type {HTMLInputElement} */ (
    h("input", { type: "text", value: by, placeholder: "Anybody", id: "by" })
  );
  const submit = (/** @type {Event} */ event) => {
    event.preventDefault();
    visit.go(input.value ? `/activity?${new URLSearchParams({ by: input.value })}` : "/activity");
  };
  await refresh();
  visit.show(
    "Activity",
    h(
      "h1",
      {},
      "Activity",
      cluster && [" of ", clusterLink(cluster)],
      item && [" of ", itemLink(item)],
    ),
    h(
      "form.buttons",
      { submit },
      h("label", { for: "by" }, "Actor"),
      input,
      h("button.plain", {}, "Show"),
      by && mayEdit() && button("Revert this actor…", () => revert(by)),
    ),
    list,
  );
  // The list holds still while it has the keyboard's focus, or Enter could undo the wrong edit.
  poll(visit.signal, 1.5, async () => list.querySelector(":focus-visible") ?? refresh());
}
