// The page of one item: its record, cluster, decisions and history.

import { get } from "./api.js";
import { pickCluster } from "./dialogs.js";
import { pathOf, button, card, h, loadingCard } from "./dom.js";
import { enqueue, mayReport, send } from "./edits.js";
import { latestEdits, standingDecisions } from "./history.js";
import { sideBySide } from "./records.js";
import { briefList } from "./search.js";

/**
 * Show the item that the URL names.
 * @param {Visit} visit
 */
export async function item(visit) {
  const { id } = visit;
  /** @type {{cluster: string, version: number, fields: Fields}} */
  const { cluster, version, fields } = await get(pathOf("items", id));
  /** @type {Cluster} */
  const ownCluster = await get(pathOf("clusters", cluster), { limit: 1 });

  async function move(isToNew = false) {
    const similar = get(pathOf("clusters", cluster, "/similar")).then((page) => page.clusters);
    const other = isToNew ? null : await pickCluster("Move this item to…", cluster, similar);
    if (other === undefined) return;
    const event = { type: "move", items: [id], to: other?.id, versions: { [cluster]: version } };
    await enqueue(() => send(event, { done: "Moved.", afterwards: visit.reload }));
    visit.reload();
  }

  if (mayReport()) visit.keys.v = () => move();
  const [title = id] = Object.values(fields);
  const record = Object.keys(fields).length
    ? sideBySide([id], [fields])
    : h("p.muted", {}, "It has no fields.");
  visit.show(
    id,
    h("p.chips", {}, h("span.chip.strong", {}, "Item ", h("bdi", {}, id))),
    h("h1.clamped", { dir: "auto" }, title),
    mayReport() &&
      h(
        "div.buttons",
        {},
        button("Move to…", move, { key: "v" }),
        button("Move out", () => move(true), { disabled: ownCluster.size < 2 }),
      ),
    h(
      "div.split",
      {},
      h("div", {}, card("Record", record)),
      h(
        "div",
        {},
        card("Its cluster", briefList([{ ...ownCluster, fields: undefined }])),
        loadingCard("Decisions", standingDecisions({ item: id })),
        loadingCard("History", latestEdits({ item: id }, visit.reload)),
      ),
    ),
  );
}
