// Logging in and out, and the name to go by where there are no logins.

import { actor, ask, get, session } from "./api.js";
import { dialog } from "./dialogs.js";
import { button, byId, fill, h } from "./dom.js";
import { sentence } from "./notices.js";

export async function readSession() {
  Object.assign(session, await get("/session"));
  fill(byId("collection"), session.collection);
  fill(
    byId("who"),
    h("bdi", {}, actor()),
    session.login !== "none" && ` (${session.role})`,
  ).hidden = false;
}

/** @type {(label: string, attributes: object, verb: string, take: (text: string) => unknown) => Child} */
function oneField(label, attributes, verb, take) {
  const input = /** @type {HTMLInputElement} */ (
    h("input", { id: "field", required: true, autofocus: true, ...attributes })
  );
  const submit = (/** @type {Event} */ event) => {
    event.preventDefault();
    take(input.value.trim());
  };
  return h(
    "form.buttons",
    { submit },
    h("label", { for: "field" }, label),
    input,
    h("button.primary", {}, verb),
  );
}

/** @param {Visit} visit */
export function logIn(visit) {
  const trouble = h("p", { role: "alert" });
  /** @param {string} token */
  const send = (token) =>
    ask("POST", "/session", undefined, { Authorization: `Bearer ${token.replace(/[^!-~]/g, "?")}` })
      .then(readSession)
      .then(visit.reload, (error) => fill(trouble, sentence(error.message)));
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
      oneField("Token", { type: "password", autocomplete: "current-password" }, "Log in", send),
      trouble,
    ),
  );
}

export async function showLogin() {
  if (session.login === "none") {
    const name = await dialog("Your name in the history", (close) =>
      oneField("Name", { type: "text", value: actor(), maxlength: 100 }, "Save", close),
    );
    if (typeof name === "string" && name) localStorage.setItem("actor", name);
    return readSession();
  }
  const logOut = () => ask("DELETE", "/session").finally(() => location.assign("/"));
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
