// Drawing records, and highlighting the words in which they differ.

import { h, itemLink, joined } from "./dom.js";

const segmenter = new Intl.Segmenter(undefined, { granularity: "word" });
// Only the start of a field is compared, so that long texts stay quick to draw.
const MAX_COMPARED_CHARACTERS = 600;

/**
 * Remove a word's accents and case, for comparison.
 * @type {(word: string) => string}
 */
const normalised = (word) =>
  word
    .normalize("NFKD")
    .replace(/[\u0300-\u036f]/g, "")
    .toLowerCase();

/** @type {(text: string) => Intl.SegmentData[]} */
const segments = (text) => [...segmenter.segment(text.slice(0, MAX_COMPARED_CHARACTERS))];

/** Return the normalised words of the records, from all their fields. */
export function wordsOf(/** @type {Fields[]} */ records) {
  const all = records.flatMap((record) => Object.values(record).flatMap(segments));
  return new Set(all.map(({ segment }) => normalised(segment)));
}

/**
 * Highlight each run of words in a text that are not in `known`.
 * @param {string} text
 * @param {Set<string>} [known]
 * @returns {Child}
 */
export function highlighted(text, known) {
  if (!known?.size) return text;
  /** @type {{text: string, isNew: boolean}[]} */
  const runs = [];
  for (const { segment, isWordLike } of segments(text)) {
    const isNew = Boolean(isWordLike) && !known.has(normalised(segment));
    // A single space between two highlighted words joins them into one run.
    if (isNew && runs.at(-1)?.text === " " && runs.at(-2)?.isNew) {
      runs[runs.length - 2].text += runs.pop()?.text;
    }
    const last = runs.at(-1);
    if (last?.isNew === isNew) last.text += segment;
    else runs.push({ text: segment, isNew });
  }
  const rest = text.slice(MAX_COMPARED_CHARACTERS);
  return [runs.map((run) => (run.isNew ? h("mark", {}, run.text) : run.text)), rest];
}

/**
 * Draw a record's fields as running text, highlighting the words that are not in `known`.
 * @param {Fields} record
 * @param {Set<string>} [known]
 */
export function inline(record, known) {
  const values = Object.entries(record).map(([name, text]) =>
    h("bdi", { title: name }, highlighted(text, known)),
  );
  return h("span.record", {}, joined(values, " · "));
}

/** Return the names of all the records' fields, in the order of the record that has the most. */
export function columnsOf(/** @type {Fields[]} */ records) {
  const fullest = records.toSorted((a, b) => Object.keys(b).length - Object.keys(a).length);
  return [...new Set(fullest.flatMap(Object.keys))];
}

/** Look up a record by id. An id such as "constructor" must not find an inherited property. */
export const recordOf = (/** @type {Record<string, Fields>} */ all, /** @type {string} */ id) =>
  Object.hasOwn(all, id) ? all[id] : {};

/** @type {(record: Fields, name: string) => string} */
export const valueOf = (record, name) => (Object.hasOwn(record, name) ? record[name] : "");

/**
 * Draw records side by side, field by field, highlighting the words that only one of them has.
 * @param {string[]} ids
 * @param {Fields[]} records
 * @param {string[]} agree the fields in which the records agree
 */
export function sideBySide(ids, records, agree = []) {
  const others = records.map((_, index) => wordsOf(records.filter((_, other) => other !== index)));
  const rows = columnsOf(records).map((name) =>
    h(
      agree.includes(name) ? "tr.agrees" : "tr",
      {},
      h("th", { scope: "row" }, name),
      records.map((record, index) =>
        h("td", { dir: "auto" }, highlighted(valueOf(record, name), others[index])),
      ),
    ),
  );
  const heads = ids.map((id) => h("th", { scope: "col" }, itemLink(id)));
  const head = h("tr", {}, h("th", { scope: "col" }, "Field"), heads);
  return h("table.compare", {}, h("thead", {}, head), h("tbody", {}, rows));
}
