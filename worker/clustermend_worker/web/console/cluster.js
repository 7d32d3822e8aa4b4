// A cluster's page.

import { get } from "./api.js";
import { treePicture } from "./charts.js";
import { confirmPreview, pickCluster } from "./dialogs.js";
import {
  addressOf,
  blank,
  button,
  clusterLink,
  counted,
  figure,
  h,
  itemLink,
  laterCard,
  poll,
} from "./dom.js";
import { inTurn, mayEdit, mayReport, send } from "./edits.js";
import { latestEdits, standingDecisions } from "./history.js";
import { notify } from "./notices.js";
import { columnsOf, recordOf, valueOf } from "./records.js";
import { briefList } from "./search.js";

const [PAGE, COLUMNS] = [50, 8];

/** @param {Visit} visit */
export async function cluster(visit) {
  const { id } = visit;
  const offset = Number(visit.query.get("offset")) || 0;
  /** @type {Cluster} */
  const found = await get(addressOf("clusters", id), { offset, limit: PAGE });
  if (found.retired) return leadOn(visit, found);
  if (!found.items.length) return visit.go(addressOf("clusters", id), true);

  /** @type {Set<string>} */
  const selected = new Set();
  /** @type {Promise<Brief[]>} */
  const similar = get(addressOf("clusters", id, "/similar")).then((page) => page.clusters);
  const seen = { versions: { [id]: found.version }, generation: found.generation };
  let isActing = false;

  /** @type {(event: Feedback, done: string) => Promise<void>} */
  async function act(event, done) {
    isActing = true;
    await inTurn(() => send({ ...seen, ...event }, { done, afterwards: visit.reload }));
    visit.reload();
  }
  async function split() {
    const event = { type: "split", cluster: id, ...seen };
    if (await confirmPreview("Split this cluster?", "Split", event)) await act(event, "Split.");
  }
  /** @param {Brief} [chosen] */
  async function merge(chosen) {
    const other = chosen ?? (await pickCluster("Merge into…", id, similar));
    if (!other) return;
    const versions = { ...seen.versions, [other.id]: other.version };
    const event = {
      type: "merge",
      clusters: [other.id, id],
      into: other.id,
      force: true,
      versions,
    };
    if (await confirmPreview(`Merge into ${other.id}?`, "Merge", event))
      await act(event, "Merged.");
  }
  async function move(isToNew = false) {
    if (!selected.size) return notify("Tick the records to move first.");
    const other = isToNew
      ? null
      : await pickCluster(`Move ${counted(selected.size, "item")} to…`, id, similar);
    if (other !== undefined)
      await act({ type: "move", items: [...selected], to: other?.id }, "Moved.");
  }
  const keep = () => act({ type: "keep_together", cluster: id }, "Kept together.");

  const disabled = found.size < 2;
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
  const picture = get(addressOf("clusters", id, "/tree")).then((tree) =>
    tree.items.length
      ? [
          tree.items.length < found.size &&
            h("p.muted", {}, `A sample of ${tree.items.length} members.`),
          treePicture(tree),
        ]
      : h("p.muted", {}, "There is nothing to compare."),
  );
  /** @type {(brief: Brief) => Child} */
  const mergeButton = (brief) =>
    mayReport() && button("Merge into", () => merge(brief), { style: "quiet" });
  const alike = similar.then((some) =>
    some.length ? briefList(some, mergeButton) : h("p.muted", {}, "None is known."),
  );
  visit.show(
    found.name ?? id,
    h(
      "p.chips",
      {},
      h("span.chip.strong", {}, "Cluster ", h("bdi", {}, id)),
      h("span.chip", {}, counted(found.size, "item")),
      h("span.chip", {}, `version ${found.version}`),
    ),
    h("h1.clamped", { dir: "auto" }, found.name ?? id),
    mayReport() && actions,
    h(
      "div.split",
      {},
      h(
        "div",
        {},
        h("section.card", {}, h("h2", {}, "Records"), table(found, selected), pager(found, offset)),
        laterCard("How they hang together", picture),
      ),
      h(
        "div",
        {},
        laterCard("Similar clusters", alike),
        laterCard("Decisions", standingDecisions({ cluster: id })),
        laterCard("History", latestEdits({ cluster: id }, visit.reload)),
      ),
    ),
  );
  poll(visit.signal, found.size > 5000 ? 15 : 3, async () => {
    const { version } = await get(addressOf("clusters", id), { limit: 1 });
    const isBusy = isActing || selected.size || document.querySelector("dialog");
    if (version === found.version || isBusy || visit.signal.aborted) return;
    notify("Somebody else has changed this cluster. This is how it stands now.");
    visit.reload();
  });
}

/** @type {(visit: Visit, retired: Cluster) => void} */
function leadOn(visit, { id, successors }) {
  if (successors.length === 1) {
    if (!document.querySelector(".notice"))
      notify(["Cluster ", h("bdi", {}, id), " is now part of this one."]);
    return visit.go(addressOf("clusters", successors[0]), true);
  }
  const links = h(
    "ul.lines",
    {},
    successors.map((other) => h("li", {}, clusterLink(other))),
  );
  const advice = successors.length
    ? "Its items are now in these clusters."
    : "Its items have been removed.";
  visit.show(id, blank("This cluster is retired", advice), successors.length > 0 && links);
}

/** @type {(found: Cluster, selected: Set<string>) => Child} */
function table({ items, fields }, selected) {
  const columns = columnsOf(Object.values(fields)).slice(0, COLUMNS);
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
  const whole = h("table.records", {}, h("thead", {}, h("tr", {}, heads)), h("tbody", {}, rows));
  return [
    h("div.scroll", {}, whole),
    !columns.length &&
      h("p.muted", {}, "These items have no fields. Load them with --fields to see some."),
  ];
}

/** @type {(found: Cluster, offset: number) => Child} */
function pager({ id, size, items, next }, offset) {
  /** @type {(label: string, start: number) => Child} */
  const link = (label, start) => {
    const address = addressOf("clusters", id);
    return h("a", { href: `${address}${address.includes("?") ? "&" : "?"}offset=${start}` }, label);
  };
  return (
    size > PAGE &&
    h(
      "nav.buttons",
      { "aria-label": "Pages of records" },
      h(
        "span.muted",
        {},
        `${figure(offset + 1)} to ${figure(offset + items.length)} of ${figure(size)}`,
      ),
      offset > 0 && link("Previous", Math.max(offset - PAGE, 0)),
      next != null && [link("Next", next), link("Last", size - 1 - ((size - 1) % PAGE))],
    )
  );
}
