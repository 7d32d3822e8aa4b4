// Records on the page, with the words that differ marked.

import { h, itemLink, joined } from "./dom.js";

const segmenter = new Intl.Segmenter(undefined, { granularity: "word" });
const MARKED_CHARACTERS = 600;

/** @type {(word: string) => string} */
const folded = (word) =>
  word
    .normalize("NFKD")
    .replace(/[\u0300-\u036f]/g, "")
    .toLowerCase();

/** @type {(text: string) => Intl.SegmentData[]} */
const segments = (text) => [...segmenter.segment(text.slice(0, MARKED_CHARACTERS))];

/** The words of some records, whatever field they are in. */
export function wordsOf(/** @type {Fields[]} */ records) {
  const all = records.flatMap((record) => Object.values(record).flatMap(segments));
  return new Set(all.map(({ segment }) => folded(segment)));
}

/**
 * A text with each run of words marked that `known` lacks.
 * @param {string} text
 * @param {Set<string>} [known]
 * @returns {Child}
 */
export function marked(text, known) {
  if (!known?.size) return text;
  /** @type {{text: string, isNew: boolean}[]} */
  const runs = [];
  for (const { segment, isWordLike } of segments(text)) {
    const isNew = Boolean(isWordLike) && !known.has(folded(segment));
    if (isNew && runs.at(-1)?.text === " " && runs.at(-2)?.isNew) {
      runs[runs.length - 2].text += runs.pop()?.text;
    }
    const last = runs.at(-1);
    if (last?.isNew === isNew) last.text += segment;
    else runs.push({ text: segment, isNew });
  }
  const rest = text.slice(MARKED_CHARACTERS);
  return [runs.map((run) => (run.isNew ? h("mark", {}, run.text) : run.text)), rest];
}

/**
 * A record in one flow.
 * @param {Fields} record
 * @param {Set<string>} [known]
 */
export function inline(record, known) {
  const values = Object.entries(record).map(([name, text]) =>
    h("bdi", { title: name }, marked(text, known)),
  );
  return h("span.record", {}, joined(values, " · "));
}

/** The names of the fields that any of these records has, in their order. */
export function columnsOf(/** @type {Fields[]} */ records) {
  const fullest = records.toSorted((a, b) => Object.keys(b).length - Object.keys(a).length);
  return [...new Set(fullest.flatMap(Object.keys))];
}

/** A record from a table of them. Its id may be the name of anything that objects inherit. */
export const recordOf = (/** @type {Record<string, Fields>} */ all, /** @type {string} */ id) =>
  Object.hasOwn(all, id) ? all[id] : {};

/** @type {(record: Fields, name: string) => string} */
export const valueOf = (record, name) => (Object.hasOwn(record, name) ? record[name] : "");

/**
 * Records side by side, field by field. Of two, the words that the other lacks are marked.
 * @param {string[]} ids
 * @param {Fields[]} records
 * @param {string[]} agree
 */
export function sideBySide(ids, records, agree = []) {
  const others = records.map((_, at) => wordsOf(records.filter((_, other) => other !== at)));
  const rows = columnsOf(records).map((name) =>
    h(
      agree.includes(name) ? "tr.agrees" : "tr",
      {},
      h("th", { scope: "row" }, name),
      records.map((record, at) =>
        h("td", { dir: "auto" }, marked(valueOf(record, name), others[at])),
      ),
    ),
  );
  const heads = ids.map((id) => h("th", { scope: "col" }, itemLink(id)));
  const head = h("tr", {}, h("th", { scope: "col" }, "Field"), heads);
  return h("table.compare", {}, h("thead", {}, head), h("tbody", {}, rows));
}
