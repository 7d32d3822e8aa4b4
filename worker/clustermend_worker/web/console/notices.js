// Short messages at the foot of the window.

import { button, byId, h } from "./dom.js";

const SHOWN = 3;
const SECONDS = 6;

/**
 * One that reports trouble stays until it is closed. Any other takes the place of the last.
 * @param {Child} text
 * @param {{isTrouble?: boolean, actions?: Record<string, () => unknown>}} more
 */
export function notify(text, { isTrouble = false, actions = {} } = {}) {
  const list = byId("notices");
  const buttons = Object.entries({ ...actions, ...(isTrouble && { Close() {} }) }).map(
    ([label, action]) =>
      button(label, () => {
        notice.remove();
        action();
      }),
  );
  const notice = h(`div.notice.${isTrouble ? "trouble" : "done"}`, {}, h("p", {}, text), buttons);
  list.querySelector(".done")?.remove();
  list.append(notice);
  if (list.children.length > SHOWN) list.firstElementChild?.remove();
  if (!isTrouble) setTimeout(() => notice.remove(), SECONDS * 1000);
}

/** @type {(text: string) => string} */
export const sentence = (text) =>
  text.charAt(0).toUpperCase() + text.slice(1) + (/[.?!]$/.test(text) ? "" : ".");
