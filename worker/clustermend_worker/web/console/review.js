// The review page: one entry at a time.
//
// The window has two seats in the queue. While one's entry is on show, the other's is ready, so the
// next entry comes as the key goes down, and the answer is sent behind it.

import { get, post, randomId } from "./api.js";
import { blank, button, clusterLink, counted, h, joined, likeness, poll, when } from "./dom.js";
import { inTurn, mayEdit, send, undoLast } from "./edits.js";
import { notify } from "./notices.js";
import { Outcome } from "./outcome.js";
import { recordOf, sideBySide } from "./records.js";

const ORIGINS = new Map([
  ["similarity", "Suggested"],
  ["placement", "A doubtful placement"],
  ["sync", "The upstream disagrees"],
]);

/** @param {Visit} visit */
export async function review(visit) {
  const windowId = sessionStorage.getItem("window") ?? randomId();
  sessionStorage.setItem("window", windowId);
  let [seat, passed] = [0, 0];

  /** @type {(seat: number) => Promise<Queue>} */
  const take = async (seat) => {
    if (mayEdit()) return post("/queue/next", { seat: `${windowId}-${seat}` });
    const queue = await get("/queue", { limit: Math.min(passed + 1, 100) });
    return { ...queue, entries: queue.entries.slice(-1) };
  };
  /** @type {Promise<Queue | null>} */
  let ready = Promise.resolve(null);
  /** @type {Entry | undefined} */
  let shown;

  /** Give up both seats, and begin with the best entry of now. */
  async function start() {
    shown = undefined;
    if (mayEdit()) await post("/queue/release", { seat: `${windowId}-${1 - seat}` });
    draw(await take(seat));
    ready = mayEdit() && shown ? take(1 - seat).catch(() => null) : Promise.resolve(null);
  }

  /** @param {() => Promise<unknown>} answer which is sent while the next entry is shown */
  async function advance(answer) {
    if (!shown) return;
    shown = undefined;
    const [next, old] = [ready, seat];
    const sent = inTurn(() => next.then(answer));
    const queue = await next;
    if (!queue?.entries.length) return sent.then(start).catch(visit.reload);
    seat = 1 - seat;
    ready = sent.then(() => take(old)).catch(() => null);
    draw(queue);
  }

  /** @type {(event: Feedback, done: string) => Promise<boolean>} */
  async function reply(event, done) {
    const { status } = await send(event, { done, afterwards: visit.reload });
    // The queue has the question as it now stands, if it still does.
    if (status === "stale") ready.then(() => shown && inTurn(start));
    return status === "applied";
  }

  /** @param {Queue} queue */
  function draw({ entries: [entry], preparing }) {
    const undo = () =>
      mayEdit() &&
      undoLast()
        .then(() => ready.then(start))
        .catch(visit.reload);
    shown = entry;
    if (!entry) {
      visit.keys = { u: undo };
      return visit.show("Review", preparing ? waiting() : empty());
    }
    const outcome = new Outcome(entry, mayEdit());
    const yes = () => {
      const objection = outcome.objection();
      if (objection) return notify(objection);
      advance(async () => {
        const done = entry.kind === "split" ? "Split." : "Merged.";
        if (await reply(entry.yes, done)) await outcome.sendChanges();
      });
    };
    const kept = entry.kind === "split" ? "Kept together." : "Kept apart.";
    const no = () => advance(() => reply(entry.no, kept));
    const skip = () =>
      advance(async () => (mayEdit() ? post("/queue/skip", { entry: entry.id }) : passed++));
    visit.keys = {
      ...(mayEdit() && { y: yes, n: no, u: undo }),
      s: skip,
      j: () => outcome.step(1),
      k: () => outcome.step(-1),
      h: () => outcome.shift(-1),
      l: () => outcome.shift(1),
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
      h("article.entry", { "data-entry": entry.id }, body(entry, outcome)),
      answers,
    );
  }

  await inTurn(start);
  poll(visit.signal, 3, async () => {
    if (!shown && document.querySelector(".blank")) await inTurn(start);
  });
}

/** @type {(entry: Entry, outcome: Outcome) => Child} */
function body(entry, outcome) {
  const isSplit = entry.kind === "split";
  const records = entry.link.map((id) => recordOf(entry.fields, id));
  const named = entry.clusters.map((id, at) => [
    clusterLink(id),
    ` (${counted(entry.sizes[at], "item")})`,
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
    h("p.lead", {}, joined(named, " and "), ". ", entry.reason),
    entry.since != null && reports(entry, entry.since),
    records.some((record) => Object.keys(record).length) &&
      h(
        "section.card",
        {},
        h(
          "h2",
          {},
          isSplit ? "The weak link" : "The closest two",
          h("span.muted", {}, `similarity ${likeness(entry.similarity ?? 0)}`),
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
        outcome.isOpen &&
          h(
            "span.muted",
            {},
            `Untick what belongs nowhere here${outcome.byParts ? ", or move it across" : ""}.`,
          ),
      ),
      outcome.element,
    ),
  ];
}

/** @type {(entry: Entry, since: string) => Child} */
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
    h("p.muted", {}, "Reported", byWhom, ", first at ", when(since)),
    quotes,
  );
}

const waiting = () =>
  blank(
    "Looking for faults",
    "The first suggestions are being worked out. Among a million items that takes a minute or two. ",
    "This page will go on by itself.",
  );

const empty = () =>
  blank(
    "Nothing waits for review",
    "New reports and suggestions will appear here by themselves. To look at a cluster, ",
    h("a", { href: "/search" }, "search for it"),
    ".",
  );
