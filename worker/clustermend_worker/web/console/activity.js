// The edits as they come, and taking back all of one actor's.

import { actor, get, post } from "./api.js";
import { dialog, confirm } from "./dialogs.js";
import { button, clusterLink, counted, fill, h, itemLink, poll } from "./dom.js";
import { mayEdit } from "./edits.js";
import { editList } from "./history.js";
import { notify, sentence } from "./notices.js";

const [PAGE, MOST] = [40, 1000];
const SPANS = { "the last hour": 1, "the last day": 24, "all the history": 0 };

/** @param {Visit} visit */
export async function activity(visit) {
  const [by, cluster, item] = ["by", "cluster", "item"].map((name) => visit.query.get(name));
  const list = h("section.card", { "aria-label": "Edits" });
  let [limit, drawn] = [PAGE, ""];

  async function refresh() {
    /** @type {{edits: Edit[], next: string | null}} */
    const { edits, next } = await get("/history", { by, cluster, item, limit, most: 4 });
    const state = `${edits[0]?.edit} ${edits.length}`;
    if (state === drawn) return;
    drawn = state;
    const older = () => ((limit = Math.min(limit + PAGE, MOST)), refresh());
    const none = by
      ? "This actor has made none of the latest edits."
      : "No edit has been made yet. They appear here as they are made.";
    fill(
      list,
      edits.length ? editList(edits, refresh) : h("p.muted", {}, none),
      next != null && edits.length === limit && limit < MOST && button("Show older", older),
    );
  }

  /** @param {string} by */
  async function revert(by) {
    /** @type {number | undefined} */
    const hours = await dialog(`Revert the edits of ${by}`, (close) =>
      h(
        "div.buttons",
        {},
        Object.entries(SPANS).map(([label, n]) => button(`Of ${label}`, () => close(n))),
      ),
    );
    if (hours === undefined) return;
    const asked = {
      by,
      actor: actor(),
      since: hours ? new Date(Date.now() - hours * 3_600_000) : null,
    };
    /** @type {(reversals: Result[], verb: string) => Child} */
    const summary = (reversals, verb) => {
      const left = reversals.filter(({ status }) => status !== "applied");
      const why =
        left.length > 0 && ` ${left.length} cannot be. ${sentence(left[0].message ?? "")}`;
      return [`${counted(reversals.length - left.length, "edit")} ${verb} undone.`, why];
    };
    const plan = await post("/revert", { ...asked, dry_run: true });
    if (
      !(await confirm(
        `Revert the edits of ${by}?`,
        plan.length ? "Revert" : null,
        h("p", {}, summary(plan, "would be")),
      ))
    )
      return;
    notify(summary(await post("/revert", asked), "now"));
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
  // A list that changes under the keyboard would make Enter undo another edit.
  poll(visit.signal, 1.5, async () => list.querySelector(":focus-visible") ?? refresh());
}
