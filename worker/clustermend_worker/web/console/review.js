// The Review page, which shows one entry of the queue at a time.
//
// The server lets each "seat" claim one entry, and a window uses two seats. While one seat's entry
// is shown, the other seat's is prefetched. So the next entry appears as soon as a key is pressed,
// and the answer is sent in the background.

import { get, post, randomId } from "./api.js";
import {
  emptyState,
  button,
  clusterLink,
  counted,
  h,
  joined,
  formatSimilarity,
  poll,
  timeElement,
} from "./dom.js";
import { enqueue, mayEdit, send, undoLast } from "./edits.js";
import { notify } from "./notices.js";
import { Outcome } from "./outcome.js";
import { recordOf, sideBySide } from "./records.js";

const ORIGINS = new Map([
  ["similarity", "Suggested"],
  ["placement", "A doubtful placement"],
  ["sync", "The upstream disagrees"],
]);

/**
 * Show the queue's entries one by one. Users who are not operators can only page through them.
 * @param {Visit} visit
 */
export async function review(visit) {
  const windowId = sessionStorage.getItem("window") ?? randomId();
  sessionStorage.setItem("window", windowId);
  let seat = 0; // The seat whose entry is shown: 0 or 1.
  let skipped = 0; // How many entries a user who cannot claim any has skipped.

  /** @type {(seat: number) => Promise<Queue>} */
  const fetchEntry = async (seat) => {
    if (mayEdit()) return post("/queue/next", { seat: `${windowId}-${seat}` });
    const queue = await get("/queue", { limit: Math.min(skipped + 1, 100) });
    return { ...queue, entries: queue.entries.slice(-1) };
  };
  /** @type {Promise<Queue | null>} */
  let prefetched = Promise.resolve(null);
  /** @type {Entry | undefined} */
  let shown;

  /** Give up both seats' entries, and start again with the entry that is best now. */
  async function start() {
    shown = undefined;
    if (mayEdit()) await post("/queue/release", { seat: `${windowId}-${1 - seat}` });
    draw(await fetchEntry(seat));
    prefetched =
      mayEdit() && shown ? fetchEntry(1 - seat).catch(() => null) : Promise.resolve(null);
  }

  /**
   * Show the prefetched entry, and send the answer to the current entry in the background.
   * @param {() => Promise<unknown>} answer sends the answer
   */
  async function advance(answer) {
    if (!shown) return;
    shown = undefined;
    const next = prefetched;
    const previousSeat = seat;
    const sent = enqueue(() => next.then(answer));
    const queue = await next;
    if (!queue?.entries.length) return sent.then(start).catch(visit.reload);
    seat = 1 - seat;
    prefetched = sent.then(() => fetchEntry(previousSeat)).catch(() => null);
    draw(queue);
  }

  /**
   * Send an entry's yes or no, and return whether it was applied.
   * @type {(event: Feedback, done: string) => Promise<boolean>}
   */
  async function sendAnswer(event, done) {
    const { status } = await send(event, { done, afterwards: visit.reload });
    // The clusters have changed. Start again, to show the updated question if there still is one.
    if (status === "stale") prefetched.then(() => shown && enqueue(start));
    return status === "applied";
  }

  /**
   * Draw a queue's first entry and bind the keys that answer it, or show that there is none.
   * @param {Queue} queue
   */
  function draw({ entries: [entry], preparing }) {
    const undo = () =>
      mayEdit() &&
      undoLast()
        .then(() => prefetched.then(start))
        .catch(visit.reload);
    shown = entry;
    if (!entry) {
      visit.keys = { u: undo };
      return visit.show("Review", preparing ? preparingState() : emptyQueueState());
    }
    const outcome = new Outcome(entry, mayEdit());
    const yes = () => {
      const objection = outcome.objection();
      if (objection) return notify(objection);
      advance(async () => {
        const done = entry.kind === "split" ? "Split." : "Merged.";
        if (await sendAnswer(entry.yes, done)) await outcome.sendChanges();
      });
    };
    const kept = entry.kind === "split" ? "Kept together." : "Kept apart.";
    const no = () => advance(() => sendAnswer(entry.no, kept));
    const skip = () =>
      advance(async () => (mayEdit() ? post("/queue/skip", { entry: entry.id }) : skipped++));
    visit.keys = {
      ...(mayEdit() && { y: yes, n: no, u: undo }),
      s: skip,
      j: () => outcome.moveFocus(1),
      k: () => outcome.moveFocus(-1),
      h: () => outcome.moveMember(-1),
      l: () => outcome.moveMember(1),
    };
    const disabled = !mayEdit();
    const labels = entry.kind === "split" ? ["split", "together"] : ["merge", "apart"];
    const answers = h(
      "div.answers",
      { role: "group", "aria-label": "Your answer" },
      button(`Yes, ${labels[0]}`, yes, { key: "y", style: "primary", disabled }),
      button(`No, keep ${labels[1]}`, no, { key: "n", disabled }),
      button("Skip", skip, { key: "s", style: "quiet" }),
      button("Undo", undo, { key: "u", style: "quiet", disabled }),
      disabled && h("span.muted", {}, "Only an operator can answer."),
    );
    visit.show(
      "Review",
      h("article.entry", { "data-entry": entry.id }, entryBody(entry, outcome)),
      answers,
    );
  }

  await enqueue(start);
  poll(visit.signal, 3, async () => {
    if (!shown && document.querySelector(".blank")) await enqueue(start);
  });
}

/**
 * Draw an entry's question, its evidence and the outcome of a yes.
 * @type {(entry: Entry, outcome: Outcome) => Child}
 */
function entryBody(entry, outcome) {
  const isSplit = entry.kind === "split";
  const records = entry.link.map((id) => recordOf(entry.fields, id));
  const clusterLinks = entry.clusters.map((id, index) => [
    clusterLink(id),
    ` (${counted(entry.sizes[index], "item")})`,
  ]);
  return [
    h(
      "p.chips",
      {},
      h("span.chip.strong", {}, ORIGINS.get(entry.origin) ?? counted(entry.reports, "report")),
      entry.chance != null && h("span.chip", {}, `${Math.round(entry.chance * 100)}% likely`),
      entry.stake != null &&
        h("span.chip", {}, `${counted(Math.round(entry.stake), "pair")} at stake`),
    ),
    h("h1", {}, isSplit ? "Does this cluster mix different things?" : "Are these the same thing?"),
    h("p.lead", {}, joined(clusterLinks, " and "), ". ", entry.reason),
    entry.since != null && reports(entry, entry.since),
    records.some((record) => Object.keys(record).length) &&
      h(
        "section.card",
        {},
        h(
          "h2",
          {},
          isSplit ? "The weak link" : "The closest two items",
          h("span.muted", {}, `similarity ${formatSimilarity(entry.similarity ?? 0)}`),
        ),
        sideBySide(entry.link, records, entry.agree),
      ),
    h(
      "section.card",
      {},
      h(
        "h2",
        {},
        outcome.byParts
          ? `Yes leaves ${counted(entry.parts.length, "cluster")}`
          : `Yes ${isSplit ? "splits these" : "merges the ticked members"}`,
        outcome.isEditable &&
          h(
            "span.muted",
            {},
            `Untick any record that does not belong${outcome.byParts ? ", or move it to another part" : ""}.`,
          ),
      ),
      outcome.element,
    ),
  ];
}

/**
 * Draw who sent an entry's held reports, when the first arrived, and their comments.
 * @type {(entry: Entry, since: string) => Child}
 */
function reports({ actors, comments }, since) {
  const others = actors.length > 8 && ` and ${counted(actors.length - 8, "other")}`;
  const names = joined(actors.slice(0, 8).map((name) => h("bdi", {}, name)));
  const quotes = comments
    .slice(0, 10)
    .map(({ actor, text }) =>
      h("blockquote", {}, h("p", { dir: "auto" }, text), actor && h("bdi.muted", {}, actor)),
    );
  const byWhom = actors.length > 0 && [" by ", names, others];
  return h(
    "div.reports",
    {},
    h("p.muted", {}, "Reported", byWhom, ", first at ", timeElement(since)),
    quotes,
  );
}

const preparingState = () =>
  emptyState(
    "Looking for faults",
    "The first suggestions are being worked out. Among a million items that takes a minute or two. ",
    "This page will update by itself.",
  );

const emptyQueueState = () =>
  emptyState(
    "Nothing waits for review",
    "New reports and suggestions will appear here by themselves. To look at a cluster, ",
    h("a", { href: "/search" }, "search for it"),
    ".",
  );
