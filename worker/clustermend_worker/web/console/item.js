// An item's page.

import { get } from "./api.js";
import { pickCluster } from "./dialogs.js";
import { addressOf, button, card, h, laterCard } from "./dom.js";
import { inTurn, mayReport, send } from "./edits.js";
import { latestEdits, standingDecisions } from "./history.js";
import { sideBySide } from "./records.js";
import { briefList } from "./search.js";

/** @param {Visit} visit */
export async function item(visit) {
  const { id } = visit;
  /** @type {{cluster: string, version: number, fields: Fields}} */
  const { cluster, version, fields } = await get(addressOf("items", id));
  /** @type {Cluster} */
  const home = await get(addressOf("clusters", cluster), { limit: 1 });

  async function move(isToNew = false) {
    const similar = get(addressOf("clusters", cluster, "/similar")).then((page) => page.clusters);
    const other = isToNew ? null : await pickCluster("Move this item to…", cluster, similar);
    if (other === undefined) return;
    const event = { type: "move", items: [id], to: other?.id, versions: { [cluster]: version } };
    await inTurn(() => send(event, { done: "Moved.", afterwards: visit.reload }));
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
        button("Move out", () => move(true), { disabled: home.size < 2 }),
      ),
    h(
      "div.split",
      {},
      h("div", {}, card("Record", record)),
      h(
        "div",
        {},
        card("Its cluster", briefList([{ ...home, fields: undefined }])),
        laterCard("Decisions", standingDecisions({ item: id })),
        laterCard("History", latestEdits({ item: id }, visit.reload)),
      ),
    ),
  );
}
