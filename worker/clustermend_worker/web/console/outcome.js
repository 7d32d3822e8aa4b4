// The clusters that a "yes" to a queue entry would leave, as columns of records. The reviewer may
// untick records, or move them between columns, before answering.

import { get } from "./api.js";
import { pathOf, clusterLink, counted, fill, h, itemLink } from "./dom.js";
import { send } from "./edits.js";
import { inline, recordOf, wordsOf } from "./records.js";

const MAX_COLUMNS = 12; // Further parts or clusters are not drawn.

/**
 * The editable outcome of one entry. A split or a move has a column for each part that it would
 * leave. A merge has a column for each of its clusters as they are now.
 */
export class Outcome {
  /** @type {(entry: Entry) => boolean} */
  static showsParts = (entry) => entry.kind === "split" || entry.yes.type === "move";

  /**
   * @param {Entry} entry
   * @param {boolean} isEditable whether the reviewer may rearrange the members
   */
  constructor(entry, isEditable) {
    this.entry = entry;
    this.isEditable = isEditable;
    this.byParts = Outcome.showsParts(entry) && entry.parts.length > 0;
    this.groups = (this.byParts ? entry.parts : entry.members).slice(0, MAX_COLUMNS);
    // Members that the proposed merge would leave out of its largest part start unticked.
    const leftOut = new Set(this.byParts ? [] : entry.parts.slice(1).flatMap((part) => part.items));
    this.members = this.groups.flatMap((group, column) =>
      group.items.map((id) => {
        const isTicked = !leftOut.has(id);
        return { id, column, isTicked, proposed: { column, isTicked } };
      }),
    );
    this.words = this.groups.map((group) =>
      wordsOf(group.items.slice(0, 10).map((id) => recordOf(entry.fields, id))),
    );
    this.element = h("div.columns");
    this.draw();
  }

  /**
   * Draw the columns.
   * @param {string} [focused] the item whose checkbox gets the focus
   */
  draw(focused) {
    const columns = this.groups.map((group, column) => {
      const members = this.members.filter((member) => member.column === column);
      const hidden = group.size - group.items.length;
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
    const more = this.byParts ? this.entry.parts.length - this.groups.length : 0;
    fill(this.element, columns, more > 0 && h("p.muted", {}, `and ${counted(more, "other part")}`));
    this.checkboxes()
      .find((box) => box.value === focused)
      ?.focus();
  }

  /**
   * Draw one member: its checkbox, its record, and the arrows that move it.
   * @param {Outcome["members"][0]} member
   */
  row(member) {
    const { id, column } = member;
    const box = h("input", {
      type: "checkbox",
      value: id,
      checked: member.isTicked,
      disabled: !this.isEditable,
      "aria-label": `Include ${id}`,
      change: () => {
        member.isTicked = !member.isTicked;
        this.draw(id);
      },
    });
    /** @type {(step: number, sign: string, side: string) => Child} */
    const arrow = (step, sign, side) =>
      this.isEditable &&
      this.byParts &&
      this.groups[column + step] !== undefined &&
      h(
        "button.arrow",
        {
          type: "button",
          tabindex: -1,
          "aria-label": `Move ${id} to the ${side} part`,
          click: () => this.moveMember(step, id),
        },
        sign,
      );
    // Words are marked against the first column, and the first column's against the second.
    const otherWords = this.words[member.proposed.column === 0 ? 1 : 0];
    return h(
      `li${member.isTicked ? "" : ".unticked"}${this.entry.link.includes(id) ? ".linked" : ""}`,
      {},
      box,
      h("span.text", {}, inline(recordOf(this.entry.fields, id), otherWords), itemLink(id)),
      arrow(-1, "←", "previous"),
      arrow(1, "→", "next"),
    );
  }

  checkboxes() {
    return [...this.element.querySelectorAll("input")];
  }

  /** Move the focus to the next member (1) or to the previous member (-1). */
  moveFocus(/** @type {number} */ by) {
    const checkboxes = this.checkboxes();
    const index = checkboxes.findIndex((box) => box === document.activeElement);
    checkboxes.at(index < 0 ? Math.min(by, 0) : (index + by) % checkboxes.length)?.focus();
  }

  /** Move a member, by default the one with the focus, to a neighbouring part. */
  moveMember(/** @type {number} */ by, id = document.activeElement?.getAttribute("value")) {
    const member = this.members.find((member) => member.id === id);
    if (!member || !this.isEditable || !this.byParts || !this.groups[member.column + by]) return;
    member.column += by;
    this.draw(member.id);
  }

  /** Return why a yes makes no sense with the members as they are arranged, or null if it does. */
  objection() {
    const nonEmpty = this.groups.filter(
      (group, column) =>
        group.size > group.items.length ||
        this.members.some((member) => member.column === column && member.isTicked),
    );
    const isUnticked = this.members.some((member) => !member.isTicked);
    if (nonEmpty.length > 1 || this.changed().length === 0) return null;
    if (!this.byParts)
      return "Nothing is left to merge. Tick a member of each cluster, or answer no.";
    return isUnticked ? null : "All members are in one part. Move one out, or answer no.";
  }

  /** Return the members that the reviewer has moved, ticked or unticked. */
  changed() {
    return this.members.filter(
      ({ column, isTicked, proposed }) =>
        column !== proposed.column || isTicked !== proposed.isTicked,
    );
  }

  /** Send a move for the members that the reviewer has rearranged. Call this after the yes. */
  async sendChanges() {
    /** @type {(member: Outcome["members"][0]) => string} */
    const destination = ({ id, column, isTicked }) => {
      if (this.byParts) return isTicked ? `part ${column}` : `alone ${id}`;
      return isTicked ? "merged" : `rest of ${column}`;
    };
    const changed = this.changed();
    for (const [place, members] of Map.groupBy(changed, destination)) {
      // An unchanged member with the same destination shows which cluster that has become. If there
      // is none, the members move to a new cluster.
      const anchor = this.members.find((m) => destination(m) === place && !changed.includes(m));
      const to = anchor && (await get(pathOf("items", anchor.id))).cluster;
      await send(
        { type: "move", items: members.map(({ id }) => id), to },
        { joinsLastAction: true },
      );
    }
  }
}
