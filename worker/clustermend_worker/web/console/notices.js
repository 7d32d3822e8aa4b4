// Notices: the short messages at the bottom of the window.

import { button, byId, h } from "./dom.js";

const MAX_NOTICES = 3; // Beyond this many, the oldest notice is removed.
const VISIBLE_SECONDS = 6; // How long a notice stays, unless it is an error.

/**
 * Show a notice, with a button for each of its `actions`. An error stays until it is closed. Any
 * other notice disappears after a few seconds, or when the next notice is shown.
 * @param {Child} text
 * @param {{isError?: boolean, actions?: Record<string, () => unknown>}} options
 */
export function notify(text, { isError = false, actions = {} } = {}) {
  const list = byId("notices");
  const buttons = Object.entries({ ...actions, ...(isError && { Close() {} }) }).map(
    ([label, action]) =>
      button(label, () => {
        notice.remove();
        action();
      }),
  );
  const notice = h(`div.notice.${isError ? "trouble" : "done"}`, {}, h("p", {}, text), buttons);
  list.querySelector(".done")?.remove();
  list.append(notice);
  if (list.children.length > MAX_NOTICES) list.firstElementChild?.remove();
  if (!isError) setTimeout(() => notice.remove(), VISIBLE_SECONDS * 1000);
}

/**
 * Capitalise a message from the server, and end it with a full stop.
 * @type {(text: string) => string}
 */
export const asSentence = (text) =>
  text.charAt(0).toUpperCase() + text.slice(1) + (/[.?!]$/.test(text) ? "" : ".");
