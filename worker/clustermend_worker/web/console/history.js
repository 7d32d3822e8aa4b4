// Edits and decisions, as lines.

import { get } from "./api.js";
import { button, clusterLink, counted, h, itemLink, joined, when } from "./dom.js";
import { inTurn, mayEdit, send } from "./edits.js";

const VERBS = new Map([
  ["split", "Split"],
  ["merge", "Merged"],
  ["move", "Moved"],
  ["keep_together", "Kept together"],
  ["keep_apart", "Kept apart"],
  ["add", "Added"],
  ["remove", "Removed"],
  ["sync", "Synced"],
  ["undo", "Undid an edit of"],
]);

/** @type {(actor: string | null) => Child} */
const actorLink = (actor) =>
  actor
    ? h("a", { href: `/activity?${new URLSearchParams({ by: actor })}`, dir: "auto" }, actor)
    : "no actor";

/** @type {(links: Child[], total?: number) => Child} */
const few = (links, total = links.length) => [
  joined(links.slice(0, 4)),
  total > 4 && ` and ${counted(total - 4, "other")}`,
];

/** @param {Edit} edit */
function described({ type, clusters, items }) {
  const moved = clusters.reduce((sum, { added_count }) => sum + added_count, 0);
  const names = few(clusters.map(({ id }) => clusterLink(id)));
  if (items.length) return ["Confirmed where ", few(items.map(itemLink)), " belong"];
  if (type === "add" || type === "remove") {
    const subjects = clusters.flatMap(({ added, removed }) => (type === "add" ? added : removed));
    if (!subjects.length) return ["Updated an item of ", names];
    return [
      `${VERBS.get(type)} `,
      few(subjects.map(itemLink)),
      type === "add" ? " to " : " from ",
      names,
    ];
  }
  const verb = type === "move" ? "Moved items among" : (VERBS.get(type) ?? type);
  return [
    `${verb} `,
    names,
    moved > 0 && h("span.muted", {}, ` · ${counted(moved, "item")} moved`),
  ];
}

/**
 * @param {Edit[]} edits the newest first
 * @param {() => unknown} afterwards called after an undo
 */
export function editList(edits, afterwards) {
  const undone = new Set();
  const lines = edits.map((edit) => {
    const isUndone = undone.has(edit.event);
    if (!isUndone) undone.add(edit.undoes);
    const event = { type: "undo", event: edit.event, event_source: edit.source };
    const undo = () => inTurn(() => send(event, { done: "Undone.", afterwards })).then(afterwards);
    return h(
      isUndone ? "li.undone" : "li",
      {},
      h(
        "span.text",
        {},
        h("span", {}, described(edit)),
        h("span.muted", {}, actorLink(edit.actor), " · ", when(edit.time), isUndone && " · undone"),
      ),
      mayEdit() && !isUndone && button("Undo", undo, { style: "quiet" }),
    );
  });
  return h("ul.lines", {}, lines);
}

/** @type {(about: Record<string, string>, afterwards: () => unknown) => Promise<Child>} */
export async function latestEdits(about, afterwards) {
  const { edits, next } = await get("/history", { ...about, limit: 8, most: 4 });
  if (!edits.length) return h("p.muted", {}, "It has not been edited since it was loaded.");
  const all = h("a", { href: `/activity?${new URLSearchParams(about)}` }, "All its edits");
  return [editList(edits, afterwards), next != null && h("p", {}, all)];
}

/** @type {(about: Record<string, string>) => Promise<Child>} */
export async function standingDecisions(about) {
  /** @type {{decisions: Decision[], total: number}} */
  const { decisions, total } = await get("/decisions", { ...about, limit: 8, most: 5 });
  if (!total) return h("p.muted", {}, "Nobody has decided anything about it.");
  /** @type {(items: string[]) => Child} */
  const some = (items) => [
    joined(items.slice(0, 4).map(itemLink)),
    items.length > 4 && " and more",
  ];
  const lines = decisions.map(({ together, apart, actor, time }) =>
    h(
      "li",
      {},
      h(
        "span.text",
        {},
        together.length > 0 &&
          h("span", {}, together.length > 1 ? "Together: " : "Placed: ", some(together)),
        apart
          .slice(0, 2)
          .map((bulks) => h("span", {}, "Apart: ", joined(bulks.slice(0, 4).map(some), " | "))),
        h("span.muted", {}, actorLink(actor), " · ", when(time)),
      ),
    ),
  );
  const older =
    total > lines.length && h("p.muted", {}, `and ${counted(total - lines.length, "older one")}`);
  return [h("ul.lines", {}, lines), older];
}
