// Sending events, saying what became of them, and taking them back.

import { Problem, actor, post, randomId, session } from "./api.js";
import { clusterLink, counted, joined } from "./dom.js";
import { notify, sentence } from "./notices.js";

/** The ids of the events of each action that can be undone, the latest last. @type {string[][]} */
const actions = [];
/** @type {Promise<unknown>} */
let latest = Promise.resolve();

/**
 * Run after all that was begun before, so that an undo never overtakes its edit.
 * @template T
 * @param {() => Promise<T>} work
 */
export function inTurn(work) {
  const outcome = latest.then(work);
  latest = outcome.catch(() => {});
  return outcome;
}

/**
 * Send an event. Whatever keeps it from taking effect is told to the reader.
 * @param {Feedback} event
 * @param {{done?: string, isPartOfLast?: boolean, afterwards?: () => unknown}} more `afterwards`
 *   is called if the reader then sends it again, or undoes it.
 * @returns {Promise<Result>}
 */
export async function send(event, more = {}) {
  const full = { id: `console-${randomId()}`, actor: actor(), ...event };
  /** @type {(again: Feedback) => () => unknown} */
  const retry = (again) => () => inTurn(() => send(again, more)).then(more.afterwards);
  /** @type {Result} */
  const result = await post("/events", full).catch((error) => {
    if (!(error instanceof Problem)) throw error;
    return { id: full.id, status: "unsent", message: error.message };
  });
  const message = sentence(result.message ?? "");
  if (result.status === "applied" || result.status === "duplicate") {
    if (more.isPartOfLast) actions.at(-1)?.push(result.id);
    else if (event.type !== "undo") actions.push([result.id]);
    const overruled = result.overruled?.length ?? 0;
    const text = [more.done, overruled > 0 && ` It overrules ${counted(overruled, "decision")}.`];
    const undo = () => undoLast().then(more.afterwards);
    if (more.done) notify(text, { actions: event.type === "undo" ? {} : { Undo: undo } });
  } else if (result.status === "held") {
    notify("Your report is held. An operator will look at it.");
  } else if (result.status === "noop") {
    notify(`Nothing had to move. ${message}`);
  } else if (result.status === "pending") {
    const text = "No worker has answered yet. The edit waits in Kafka, and will be made later.";
    notify(text, { isTrouble: true });
  } else if (result.status === "stale") {
    const states = (result.clusters ?? []).map(({ id, size }) => [
      clusterLink(id),
      size ? ` now has ${counted(size, "item")}` : " is retired",
    ]);
    const text = "Somebody else changed this first, so nothing was done. ";
    notify([text, states.length ? [joined(states), "."] : message], { isTrouble: true });
  } else {
    /** @type {Record<string, () => unknown>} */
    const choices = {};
    if (result.status === "unsent") choices["Try again"] = retry(full);
    if (result.reason === "contradicts" || result.reason === "too_many_moved") {
      choices["Do it anyway"] = retry({ ...event, confirm: true });
    }
    notify(`Not done. ${message}`, { isTrouble: true, actions: choices });
  }
  return result;
}

/** Take back the last action that was made in this window. */
export const undoLast = () =>
  inTurn(async () => {
    const events = actions.pop()?.reverse() ?? [];
    if (!events.length) notify("There is nothing of yours to undo. Activity has earlier edits.");
    for (const event of events) await send({ type: "undo", event }, { done: "Undone." });
  });

export const mayEdit = () => session.role === "operator";
export const mayReport = () => session.role !== "viewer";
