// Logging in and out, and choosing an actor's name on a server without logins.

import { actor, request, get, session } from "./api.js";
import { dialog } from "./dialogs.js";
import { button, byId, fill, h } from "./dom.js";
import { asSentence } from "./notices.js";

/** Fetch the current login, and show it in the page's header. */
export async function readSession() {
  Object.assign(session, await get("/session"));
  fill(byId("collection"), session.collection);
  fill(
    byId("who"),
    h("bdi", {}, actor()),
    session.login !== "none" && ` (${session.role})`,
  ).hidden = false;
}

/**
 * Create a form with one input, and with `verb` on its button.
 * @type {(label: string, attributes: object, verb: string, onSubmit: (text: string) => unknown) => Child}
 */
function singleFieldForm(label, attributes, verb, onSubmit) {
  const input = /** @type {HTMLInputElement} */ (
    h("input", { id: "field", required: true, autofocus: true, ...attributes })
  );
  const submit = (/** @type {Event} */ event) => {
    event.preventDefault();
    onSubmit(input.value.trim());
  };
  return h(
    "form.buttons",
    { submit },
    h("label", { for: "field" }, label),
    input,
    h("button.primary", {}, verb),
  );
}

/**
 * Show the login form, and reload the page once the user has logged in.
 * @param {Visit} visit
 */
export function logIn(visit) {
  const errorText = h("p", { role: "alert" });
  /**
   * Log in. Characters that no token has are replaced, because some of them would make fetch throw.
   * @param {string} token
   */
  const send = (token) =>
    request("POST", "/session", undefined, {
      Authorization: `Bearer ${token.replace(/[^!-~]/g, "?")}`,
    })
      .then(readSession)
      .then(visit.reload, (error) => fill(errorText, asSentence(error.message)));
  visit.show(
    "Log in",
    h(
      "div.blank",
      {},
      h("h1", {}, "Log in"),
      h(
        "p",
        {},
        "Paste your token. Whoever runs this server makes one with ",
        h("code", {}, "clustermend token"),
        ".",
      ),
      singleFieldForm(
        "Token",
        { type: "password", autocomplete: "current-password" },
        "Log in",
        send,
      ),
      errorText,
    ),
  );
}

/** Show the current login, or ask for a name if the server has no logins. */
export async function showLogin() {
  if (session.login === "none") {
    const name = await dialog("Your name in the history", (close) =>
      singleFieldForm("Name", { type: "text", value: actor(), maxlength: 100 }, "Save", close),
    );
    if (typeof name === "string" && name) localStorage.setItem("actor", name);
    return readSession();
  }
  const logOut = () => request("DELETE", "/session").finally(() => location.assign("/"));
  return dialog("Your login", (close) => [
    h("p", {}, "You are ", h("bdi", {}, actor()), `, with the role ${session.role}.`),
    h(
      "div.buttons",
      {},
      session.login === "token" && button("Log out", logOut),
      button("Close", close),
    ),
  ]);
}
