// Lists of edits and of decisions, which several pages show.

import { get } from "./api.js";
import { button, clusterLink, counted, h, itemLink, joined, timeElement } from "./dom.js";
import { enqueue, mayEdit, send } from "./edits.js";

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

/**
 * Join the first four links, and count the rest.
 * @type {(links: Child[], total?: number) => Child}
 */
const firstLinks = (links, total = links.length) => [
  joined(links.slice(0, 4)),
  total > 4 && ` and ${counted(total - 4, "other")}`,
];

/**
 * Describe an edit in a phrase, with links to its clusters or items.
 * @param {Edit} edit
 */
function describeEdit({ type, clusters, items }) {
  const moved = clusters.reduce((sum, { added_count }) => sum + added_count, 0);
  const names = firstLinks(clusters.map(({ id }) => clusterLink(id)));
  if (items.length) return ["Confirmed where ", firstLinks(items.map(itemLink)), " belong"];
  if (type === "add" || type === "remove") {
    const subjects = clusters.flatMap(({ added, removed }) => (type === "add" ? added : removed));
    if (!subjects.length) return ["Updated an item of ", names];
    return [
      `${VERBS.get(type)} `,
      firstLinks(subjects.map(itemLink)),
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
 * Draw a list of edits. For an operator, each edit that is not undone has an Undo button.
 * @param {Edit[]} edits the newest first
 * @param {() => unknown} afterwards called after an undo
 */
export function editList(edits, afterwards) {
  const undone = new Set();
  const lines = edits.map((edit) => {
    const isUndone = undone.has(edit.event);
    // An undo that was itself undone no longer counts against its edit.
    if (!isUndone) undone.add(edit.undoes);
    const event = { type: "undo", event: edit.event, event_source: edit.source };
    const undo = () => enqueue(() => send(event, { done: "Undone.", afterwards })).then(afterwards);
    return h(
      isUndone ? "li.undone" : "li",
      {},
      h(
        "span.text",
        {},
        h("span", {}, describeEdit(edit)),
        h(
          "span.muted",
          {},
          actorLink(edit.actor),
          " · ",
          timeElement(edit.time),
          isUndone && " · undone",
        ),
      ),
      mayEdit() && !isUndone && button("Undo", undo, { style: "quiet" }),
    );
  });
  return h("ul.lines", {}, lines);
}

/**
 * Fetch and draw the latest edits of the cluster or the item that `about` names.
 * @type {(about: Record<string, string>, afterwards: () => unknown) => Promise<Child>}
 */
export async function latestEdits(about, afterwards) {
  const { edits, next } = await get("/history", { ...about, limit: 8, most: 4 });
  if (!edits.length) return h("p.muted", {}, "It has not been edited since it was loaded.");
  const all = h("a", { href: `/activity?${new URLSearchParams(about)}` }, "All its edits");
  return [editList(edits, afterwards), next != null && h("p", {}, all)];
}

/**
 * Fetch and draw the standing decisions on the cluster or the item that `about` names.
 * @type {(about: Record<string, string>) => Promise<Child>}
 */
export async function standingDecisions(about) {
  /** @type {{decisions: Decision[], total: number}} */
  const { decisions, total } = await get("/decisions", { ...about, limit: 8, most: 5 });
  if (!total) return h("p.muted", {}, "Nobody has decided anything about it.");
  /** @type {(items: string[]) => Child} */
  const itemLinks = (items) => [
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
          h("span", {}, together.length > 1 ? "Together: " : "Placed: ", itemLinks(together)),
        apart
          .slice(0, 2)
          .map((groups) =>
            h("span", {}, "Apart: ", joined(groups.slice(0, 4).map(itemLinks), " | ")),
          ),
        h("span.muted", {}, actorLink(actor), " · ", timeElement(time)),
      ),
    ),
  );
  const older =
    total > lines.length && h("p.muted", {}, `and ${counted(total - lines.length, "older one")}`);
  return [h("ul.lines", {}, lines), older];
}
