// Modal dialogs: confirmations, previews of edits, the cluster picker and the list of shortcuts.

import { actor, get, post } from "./api.js";
import { button, counted, fill, h, itemLink } from "./dom.js";
import { asSentence } from "./notices.js";

/**
 * Show a modal dialog, and return the answer that its content passes to `close`.
 * @template T
 * @param {string} title
 * @param {(close: (answer?: T) => void) => Child} content
 * @returns {Promise<T | undefined>} undefined if the dialog is dismissed
 */
export function dialog(title, content) {
  return new Promise((resolve) => {
    const element = /** @type {HTMLDialogElement} */ (h("dialog", { "aria-label": title }));
    /** @param {T} [answer] */
    const close = (answer) => {
      resolve(answer);
      element.close();
      element.remove();
    };
    element.addEventListener("close", () => close());
    document.body.append(fill(element, h("h2", {}, title), content(close)));
    element.showModal();
  });
}

/**
 * Ask for confirmation, with `verb` on the button. Without a verb, the dialog only has "Close".
 * @type {(title: string, verb: string | null, ...content: Child[]) => Promise<boolean | undefined>}
 */
export const confirm = (title, verb, ...content) =>
  dialog(title, (close) => {
    const yes = verb && button(verb, () => close(true), { style: "primary" });
    const no = button(verb ? "Cancel" : "Close", () => close(false));
    (yes || no).autofocus = true;
    return [h("div.scroll", { tabindex: 0 }, content), h("div.buttons", {}, yes, no)];
  });

/** Show what an event would do, and ask whether to send it. */
export async function confirmPreview(
  /** @type {string} */ title,
  /** @type {string} */ verb,
  /** @type {Feedback} */ event,
) {
  /** @type {Preview} */
  const preview = await post("/preview?most=12", { actor: actor(), confirm: true, ...event });
  // A stale event is sent anyway, because its result tells the user and reloads the page.
  if (preview.status === "stale") return true;
  if (preview.status === "held") return confirm(title, verb, "An operator will look at it.");
  if (preview.status !== "applied") return confirm(title, null, asSentence(preview.message ?? ""));
  const columns = preview.parts.slice(0, 12).map((part, index) => {
    const texts = new Map(Object.entries(part.texts));
    const rows = part.items.map((id) =>
      h("li", {}, h("span.text", {}, h("bdi.record", {}, texts.get(id)), itemLink(id))),
    );
    const hidden = part.size - rows.length;
    return h(
      "div.column",
      {},
      h(
        "h3",
        {},
        part.new ? `New part ${index + 1}` : part.id,
        h("span.muted", {}, counted(part.size, "item")),
      ),
      h("ul", {}, rows),
      hidden > 0 && h("p.muted", {}, `and ${counted(hidden, "other")}`),
    );
  });
  const overruled = preview.overruled?.length ?? 0;
  const summary = h(
    "p",
    {},
    `${counted(preview.moved, "item")} would move, leaving ${counted(preview.parts.length, "cluster")}.`,
    overruled > 0 && h("strong", {}, ` This overrules ${counted(overruled, "decision")}.`),
  );
  return confirm(title, verb, summary, h("div.columns", {}, columns));
}

/**
 * Let the user choose a cluster by type-ahead search. Dismissing the dialog gives undefined.
 * @param {string} title
 * @param {string} except the id of a cluster that is never offered
 * @param {Promise<Brief[]>} initial what to offer before anything is typed
 * @returns {Promise<Brief | undefined>}
 */
export const pickCluster = (title, except, initial) =>
  dialog(title, (close) => {
    /** @type {Brief[]} */
    let offered = [];
    let active = 0;
    let latestSearch = 0;
    const list = h("ul.options", { id: "options", role: "listbox", "aria-label": "Clusters" });
    const note = h("p.muted", { role: "status" });
    const input = /** @type {HTMLInputElement} */ (
      h("input", {
        type: "text",
        role: "combobox",
        autofocus: true,
        autocomplete: "off",
        placeholder: "Words of a record, or an id",
        "aria-label": "Find a cluster",
        "aria-controls": "options",
        "aria-expanded": "true",
        input: () => (pendingSearch = search()),
        keydown: (/** @type {KeyboardEvent} */ event) => {
          const step = { ArrowDown: 1, ArrowUp: offered.length - 1, Enter: 0 }[event.key];
          if (step === undefined || event.isComposing) return;
          event.preventDefault();
          if (event.key === "Enter")
            pendingSearch.then(() => offered.length && close(offered[active]));
          else if (offered.length) draw((active + step) % offered.length);
        },
      })
    );

    /** Draw the offered clusters, with the one at this index highlighted. */
    function draw(index = 0) {
      active = index;
      const options = offered.map((brief, n) =>
        h(
          "li",
          {
            id: `option-${n}`,
            role: "option",
            "aria-selected": `${n === active}`,
            click: () => close(brief),
          },
          h("bdi.record", {}, brief.name ?? brief.id),
          h("span.muted", {}, h("bdi", {}, brief.id), ` · ${counted(brief.size, "item")}`),
        ),
      );
      fill(list, options).hidden = !offered.length;
      input.setAttribute("aria-activedescendant", offered.length ? `option-${active}` : "");
    }

    /** Search for what has been typed, and offer the results. */
    async function search() {
      const q = input.value.trim();
      const thisSearch = ++latestSearch;
      /** @type {Promise<Brief[]>} */
      const answer = q ? get("/search", { q, limit: 8 }).then((page) => page.clusters) : initial;
      const resultsOrError = await answer.catch((error) => error.message);
      if (thisSearch !== latestSearch) return; // A later search has started meanwhile.
      offered = Array.isArray(resultsOrError)
        ? resultsOrError.filter(({ id }) => id !== except)
        : [];
      const hint = offered.length ? "Enter chooses, and Esc cancels." : q && "Nothing matches.";
      fill(note, Array.isArray(resultsOrError) ? hint : asSentence(resultsOrError));
      draw();
    }

    let pendingSearch = search();
    return [input, list, note];
  });

const KEYS = {
  Review: [
    ["y", "Yes"],
    ["n", "No"],
    ["s", "Skip"],
    ["j k", "Go to the next or the previous member"],
    ["Space", "Tick or untick the focused member"],
    ["h l", "Move the focused member to the previous or the next part"],
  ],
  "A cluster": [
    ["p", "Split, with a preview"],
    ["m", "Merge into another cluster"],
    ["v", "Move the selected items"],
    ["t", "Keep together"],
  ],
  Everywhere: [
    ["u", "Undo your last action"],
    ["r / a o", "Go to Review, Search, Activity or Overview"],
    ["?", "Show this list"],
  ],
};

/** Show the list of keyboard shortcuts. */
export function showKeys() {
  const sections = Object.entries(KEYS).map(([title, keys]) => [
    h("h3", {}, title),
    h(
      "dl.keys",
      {},
      keys.map(([names, meaning]) => [
        h(
          "dt",
          {},
          names.split(" ").map((name) => h("kbd", {}, name)),
        ),
        h("dd", {}, meaning),
      ]),
    ),
  ]);
  return confirm("Keys", null, sections);
}
