// Sending events, telling the user their results, and undoing them.

import { Problem, actor, post, randomId, session } from "./api.js";
import { clusterLink, counted, joined } from "./dom.js";
import { notify, asSentence } from "./notices.js";

/**
 * The user's actions that can be undone, latest last. Each is the list of its events' ids.
 * @type {string[][]}
 */
const undoStack = [];
/** @type {Promise<unknown>} */
let queueTail = Promise.resolve();

/**
 * Run `work` after all the work queued before it, so that an undo never overtakes its edit.
 * @template T
 * @param {() => Promise<T>} work
 */
export function enqueue(work) {
  const outcome = queueTail.then(work);
  queueTail = outcome.catch(() => {});
  return outcome;
}

/**
 * Send an event, and show its result as a notice.
 * @param {Feedback} event
 * @param {object} options
 * @param {string} [options.done] the notice to show if the event is applied
 * @param {boolean} [options.joinsLastAction] whether an undo of the last action includes this event
 * @param {() => unknown} [options.afterwards] called after the user retries or undoes the event
 * @returns {Promise<Result>}
 */
export async function send(event, options = {}) {
  const withId = { id: `console-${randomId()}`, actor: actor(), ...event };
  /** @type {(again: Feedback) => () => unknown} */
  const retry = (eventToResend) => () =>
    enqueue(() => send(eventToResend, options)).then(options.afterwards);
  /** @type {Result} */
  const result = await post("/events", withId).catch((error) => {
    if (!(error instanceof Problem)) throw error;
    return { id: withId.id, status: "unsent", message: error.message };
  });
  const message = asSentence(result.message ?? "");
  if (result.status === "applied" || result.status === "duplicate") {
    if (options.joinsLastAction) undoStack.at(-1)?.push(result.id);
    else if (event.type !== "undo") undoStack.push([result.id]);
    const overruled = result.overruled?.length ?? 0;
    const text = [
      options.done,
      overruled > 0 && ` It overrules ${counted(overruled, "decision")}.`,
    ];
    const undo = () => undoLast().then(options.afterwards);
    if (options.done) notify(text, { actions: event.type === "undo" ? {} : { Undo: undo } });
  } else if (result.status === "held") {
    notify("Your report is held. An operator will look at it.");
  } else if (result.status === "noop") {
    notify(`Nothing had to move. ${message}`);
  } else if (result.status === "pending") {
    const text = "No worker has answered yet. The edit waits in Kafka, and will be made later.";
    notify(text, { isError: true });
  } else if (result.status === "stale") {
    const states = (result.clusters ?? []).map(({ id, size }) => [
      clusterLink(id),
      size ? ` now has ${counted(size, "item")}` : " is retired",
    ]);
    const text = "Somebody else changed this first, so nothing was done. ";
    notify([text, states.length ? [joined(states), "."] : message], { isError: true });
  } else {
    /** @type {Record<string, () => unknown>} */
    const choices = {};
    // The retry keeps the id, so the event takes effect once even if the first request got through.
    if (result.status === "unsent") choices["Try again"] = retry(withId);
    if (result.reason === "contradicts" || result.reason === "too_many_moved") {
      choices["Do it anyway"] = retry({ ...event, confirm: true });
    }
    notify(`Not done. ${message}`, { isError: true, actions: choices });
  }
  return result;
}

/** Undo the last action that was made in this window. */
export const undoLast = () =>
  enqueue(async () => {
    const events = undoStack.pop()?.reverse() ?? [];
    if (!events.length)
      notify("There is nothing of yours to undo. The Activity page lists earlier edits.");
    for (const event of events) await send({ type: "undo", event }, { done: "Undone." });
  });

export const mayEdit = () => session.role === "operator";
export const mayReport = () => session.role !== "viewer";
