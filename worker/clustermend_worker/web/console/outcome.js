// What a "yes" would leave, as columns of records that the reviewer may rearrange first.

import { get } from "./api.js";
import { addressOf, clusterLink, counted, fill, h, itemLink } from "./dom.js";
import { send } from "./edits.js";
import { inline, recordOf, wordsOf } from "./records.js";

const COLUMNS = 12;

/** A split has a column for each part, and a merge for each of its clusters as they are. */
export class Outcome {
  /** @type {(entry: Entry) => boolean} */
  static showsParts = (entry) => entry.kind === "split" || entry.yes.type === "move";

  /** @param {Entry} entry @param {boolean} isOpen whether it may be changed */
  constructor(entry, isOpen) {
    this.entry = entry;
    this.isOpen = isOpen;
    this.byParts = Outcome.showsParts(entry) && entry.parts.length > 0;
    this.shares = (this.byParts ? entry.parts : entry.members).slice(0, COLUMNS);
    const spared = new Set(this.byParts ? [] : entry.parts.slice(1).flatMap((part) => part.items));
    this.members = this.shares.flatMap((share, column) =>
      share.items.map((id) => {
        const isTicked = !spared.has(id);
        return { id, column, isTicked, proposed: { column, isTicked } };
      }),
    );
    this.words = this.shares.map((share) =>
      wordsOf(share.items.slice(0, 10).map((id) => recordOf(entry.fields, id))),
    );
    this.element = h("div.columns");
    this.draw();
  }

  /** @param {string} [focused] the item whose box is to have the focus */
  draw(focused) {
    const columns = this.shares.map((share, column) => {
      const members = this.members.filter((member) => member.column === column);
      const hidden = share.size - share.items.length;
      const name = this.byParts ? `Part ${column + 1}` : clusterLink(this.entry.clusters[column]);
      return h(
        "div.column",
        {},
        h("h3", {}, name, h("span.muted", {}, counted(members.length + hidden, "item"))),
        h(
          "ul",
          {},
          members.map((member) => this.row(member)),
        ),
        hidden > 0 && h("p.muted", {}, `and ${counted(hidden, "other")}`),
      );
    });
    const more = this.byParts ? this.entry.parts.length - this.shares.length : 0;
    fill(this.element, columns, more > 0 && h("p.muted", {}, `and ${counted(more, "other part")}`));
    this.boxes()
      .find((box) => box.value === focused)
      ?.focus();
  }

  /** @param {Outcome["members"][0]} member */
  row(member) {
    const { id, column } = member;
    const box = h("input", {
      type: "checkbox",
      value: id,
      checked: member.isTicked,
      disabled: !this.isOpen,
      "aria-label": `Include ${id}`,
      change: () => {
        member.isTicked = !member.isTicked;
        this.draw(id);
      },
    });
    /** @type {(step: number, sign: string, side: string) => Child} */
    const arrow = (step, sign, side) =>
      this.isOpen &&
      this.byParts &&
      this.shares[column + step] !== undefined &&
      h(
        "button.arrow",
        {
          type: "button",
          tabindex: -1,
          "aria-label": `Move ${id} to the ${side} part`,
          click: () => this.shift(step, id),
        },
        sign,
      );
    const known = this.words[member.proposed.column === 0 ? 1 : 0];
    return h(
      `li${member.isTicked ? "" : ".unticked"}${this.entry.link.includes(id) ? ".linked" : ""}`,
      {},
      box,
      h("span.text", {}, inline(recordOf(this.entry.fields, id), known), itemLink(id)),
      arrow(-1, "←", "previous"),
      arrow(1, "→", "next"),
    );
  }

  boxes() {
    return [...this.element.querySelectorAll("input")];
  }

  /** Give the focus to the next member, or the one before. */
  step(/** @type {number} */ by) {
    const boxes = this.boxes();
    const at = boxes.findIndex((box) => box === document.activeElement);
    boxes.at(at < 0 ? Math.min(by, 0) : (at + by) % boxes.length)?.focus();
  }

  /** Move a member, by default the one with the focus, to a neighbouring part. */
  shift(/** @type {number} */ by, id = document.activeElement?.getAttribute("value")) {
    const member = this.members.find((member) => member.id === id);
    if (!member || !this.isOpen || !this.byParts || !this.shares[member.column + by]) return;
    member.column += by;
    this.draw(member.id);
  }

  /** Why a yes would make no sense as the members now stand, if it would not. */
  objection() {
    const filled = this.shares.filter(
      (share, column) =>
        share.size > share.items.length ||
        this.members.some((member) => member.column === column && member.isTicked),
    );
    const isUnticked = this.members.some((member) => !member.isTicked);
    if (filled.length > 1 || this.changed().length === 0) return null;
    if (!this.byParts) return "Nothing is left to merge. Tick a member of each, or answer no.";
    return isUnticked ? null : "All are in one part. Move one out, or answer no.";
  }

  changed() {
    return this.members.filter(
      ({ column, isTicked, proposed }) =>
        column !== proposed.column || isTicked !== proposed.isTicked,
    );
  }

  /** After the yes itself, move the members that the reviewer has put elsewhere. */
  async sendChanges() {
    /** @type {(member: Outcome["members"][0]) => string} */
    const destination = ({ id, column, isTicked }) => {
      if (this.byParts) return isTicked ? `part ${column}` : `alone ${id}`;
      return isTicked ? "merged" : `rest of ${column}`;
    };
    const changed = this.changed();
    for (const [place, members] of Map.groupBy(changed, destination)) {
      const host = this.members.find((m) => destination(m) === place && !changed.includes(m));
      const to = host && (await get(addressOf("items", host.id))).cluster;
      await send({ type: "move", items: members.map(({ id }) => id), to }, { isPartOfLast: true });
    }
  }
}
