// The page of one cluster: its records and tree, similar clusters, decisions, history and edits.

import { get } from "./api.js";
import { dendrogram } from "./charts.js";
import { confirmPreview, pickCluster } from "./dialogs.js";
import {
  pathOf,
  emptyState,
  button,
  clusterLink,
  counted,
  formatNumber,
  h,
  itemLink,
  loadingCard,
  poll,
} from "./dom.js";
import { enqueue, mayEdit, mayReport, send } from "./edits.js";
import { latestEdits, standingDecisions } from "./history.js";
import { notify } from "./notices.js";
import { columnsOf, recordOf, valueOf } from "./records.js";
import { briefList } from "./search.js";

// These limit the rows and the fields in the table of records.
const PAGE_SIZE = 50;
const MAX_COLUMNS = 8;

/**
 * Show the cluster that the URL names, and reload it when somebody else changes it.
 * @param {Visit} visit
 */
export async function cluster(visit) {
  const { id } = visit;
  const offset = Number(visit.query.get("offset")) || 0;
  /** @type {Cluster} */
  const shown = await get(pathOf("clusters", id), { offset, limit: PAGE_SIZE });
  if (shown.retired) return showSuccessors(visit, shown);
  // The offset is past the end, perhaps because the cluster has shrunk, so show the first page.
  if (!shown.items.length) return visit.go(pathOf("clusters", id), true);

  /** @type {Set<string>} */
  const selected = new Set();
  /** @type {Promise<Brief[]>} */
  const similar = get(pathOf("clusters", id, "/similar")).then((page) => page.clusters);
  // With these guards, an event is stale if the cluster has changed since it was drawn.
  const guards = { versions: { [id]: shown.version }, generation: shown.generation };
  let isSending = false;

  /**
   * Send an event and reload the page. `done` is the notice to show if the event is applied.
   * @type {(event: Feedback, done: string) => Promise<void>}
   */
  async function sendAndReload(event, done) {
    isSending = true;
    await enqueue(() => send({ ...guards, ...event }, { done, afterwards: visit.reload }));
    visit.reload();
  }
  async function split() {
    const event = { type: "split", cluster: id, ...guards };
    if (await confirmPreview("Split this cluster?", "Split", event))
      await sendAndReload(event, "Split.");
  }
  /** @param {Brief} [chosen] */
  async function merge(chosen) {
    const other = chosen ?? (await pickCluster("Merge into…", id, similar));
    if (!other) return;
    const versions = { ...guards.versions, [other.id]: other.version };
    const event = {
      type: "merge",
      clusters: [other.id, id],
      into: other.id,
      force: true,
      versions,
    };
    if (await confirmPreview(`Merge into ${other.id}?`, "Merge", event))
      await sendAndReload(event, "Merged.");
  }
  async function move(isToNew = false) {
    if (!selected.size) return notify("Tick the records to move first.");
    const other = isToNew
      ? null
      : await pickCluster(`Move ${counted(selected.size, "item")} to…`, id, similar);
    // null stands for a new cluster, and undefined for a dialog that was dismissed.
    if (other !== undefined)
      await sendAndReload({ type: "move", items: [...selected], to: other?.id }, "Moved.");
  }
  const keep = () => sendAndReload({ type: "keep_together", cluster: id }, "Kept together.");

  const disabled = shown.size < 2;
  if (mayReport())
    Object.assign(visit.keys, { p: split, m: () => merge(), v: () => move(), t: keep });
  const actions = h(
    "div.buttons",
    { role: "group", "aria-label": "Edit this cluster" },
    button("Split…", split, { key: "p", disabled }),
    button("Merge into…", merge, { key: "m" }),
    button("Move selected to…", move, { key: "v" }),
    button("Move selected out", () => move(true), { disabled }),
    button("Keep together", keep, { key: "t", disabled }),
    !mayEdit() && h("span.muted", {}, "An operator will look at what you report."),
  );
  const picture = get(pathOf("clusters", id, "/tree")).then((tree) =>
    tree.items.length
      ? [
          tree.items.length < shown.size &&
            h("p.muted", {}, `A sample of ${tree.items.length} members.`),
          dendrogram(tree),
        ]
      : h("p.muted", {}, "There is nothing to compare."),
  );
  /** @type {(brief: Brief) => Child} */
  const mergeButton = (brief) =>
    mayReport() && button("Merge into", () => merge(brief), { style: "quiet" });
  const similarList = similar.then((briefs) =>
    briefs.length
      ? briefList(briefs, mergeButton)
      : h("p.muted", {}, "No similar cluster is known."),
  );
  visit.show(
    shown.name ?? id,
    h(
      "p.chips",
      {},
      h("span.chip.strong", {}, "Cluster ", h("bdi", {}, id)),
      h("span.chip", {}, counted(shown.size, "item")),
      h("span.chip", {}, `version ${shown.version}`),
    ),
    h("h1.clamped", { dir: "auto" }, shown.name ?? id),
    mayReport() && actions,
    h(
      "div.split",
      {},
      h(
        "div",
        {},
        h("section.card", {}, h("h2", {}, "Records"), table(shown, selected), pager(shown, offset)),
        loadingCard("Similarity tree", picture),
      ),
      h(
        "div",
        {},
        loadingCard("Similar clusters", similarList),
        loadingCard("Decisions", standingDecisions({ cluster: id })),
        loadingCard("History", latestEdits({ cluster: id }, visit.reload)),
      ),
    ),
  );
  // A cluster is read whole from Redis, so a large one is polled less often.
  poll(visit.signal, shown.size > 5000 ? 15 : 3, async () => {
    const { version } = await get(pathOf("clusters", id), { limit: 1 });
    const isBusy = isSending || selected.size || document.querySelector("dialog");
    if (version === shown.version || isBusy || visit.signal.aborted) return;
    notify("Somebody else has changed this cluster. This is how it stands now.");
    visit.reload();
  });
}

/**
 * Go to a retired cluster's successor if it has exactly one, and otherwise list its successors.
 * @type {(visit: Visit, retired: Cluster) => void}
 */
function showSuccessors(visit, { id, successors }) {
  if (successors.length === 1) {
    if (!document.querySelector(".notice"))
      notify(["Cluster ", h("bdi", {}, id), " is now part of this one."]);
    return visit.go(pathOf("clusters", successors[0]), true);
  }
  const links = h(
    "ul.lines",
    {},
    successors.map((other) => h("li", {}, clusterLink(other))),
  );
  const advice = successors.length
    ? "Its items are now in these clusters."
    : "Its items have been removed.";
  visit.show(id, emptyState("This cluster is retired", advice), successors.length > 0 && links);
}

/**
 * Draw one page of a cluster's records, with checkboxes that add their items to `selected`.
 * @type {(shown: Cluster, selected: Set<string>) => Child}
 */
function table({ items, fields }, selected) {
  const columns = columnsOf(Object.values(fields)).slice(0, MAX_COLUMNS);
  const rows = items.map((id) => {
    const change = () => selected.delete(id) || selected.add(id);
    const box =
      mayReport() && h("input", { type: "checkbox", "aria-label": `Select ${id}`, change });
    const cells = columns.map((name) =>
      h("td", { dir: "auto" }, h("span.record", {}, valueOf(recordOf(fields, id), name))),
    );
    return h("tr", {}, h("th", { scope: "row" }, h("span.pick", {}, box, itemLink(id))), cells);
  });
  const heads = ["Item", ...columns].map((name) => h("th", { scope: "col" }, name));
  const recordTable = h(
    "table.records",
    {},
    h("thead", {}, h("tr", {}, heads)),
    h("tbody", {}, rows),
  );
  return [
    h("div.scroll", {}, recordTable),
    !columns.length &&
      h("p.muted", {}, "These items have no fields. Load them with --fields to see some."),
  ];
}

/**
 * Draw the links to the other pages of a cluster's records, if it has more than one page.
 * @type {(shown: Cluster, offset: number) => Child}
 */
function pager({ id, size, items, next }, offset) {
  /** @type {(label: string, start: number) => Child} */
  const link = (label, start) => {
    const address = pathOf("clusters", id);
    return h("a", { href: `${address}${address.includes("?") ? "&" : "?"}offset=${start}` }, label);
  };
  return (
    size > PAGE_SIZE &&
    h(
      "nav.buttons",
      { "aria-label": "Pages of records" },
      h(
        "span.muted",
        {},
        `${formatNumber(offset + 1)} to ${formatNumber(offset + items.length)} of ${formatNumber(size)}`,
      ),
      offset > 0 && link("Previous", Math.max(offset - PAGE_SIZE, 0)),
      next != null && [link("Next", next), link("Last", size - 1 - ((size - 1) % PAGE_SIZE))],
    )
  );
}
