// The Overview page: the collection's current status, and charts of its edits and errors.

import { get } from "./api.js";
import { timeChart } from "./charts.js";
import { card, counted, formatNumber, fill, h, poll, formatDuration } from "./dom.js";
import { asSentence } from "./notices.js";

/**
 * Show the status and the charts, and keep them up to date.
 * @param {Visit} visit
 */
export async function overview(visit) {
  const state = h("div", {}, h("p.muted", {}, "Loading the status…"));
  const charts = h("div.charts");
  const drawCharts = async () => fill(charts, trendCharts((await get("/trend")).points));
  const drawState = async () => fill(state, statusTiles(await get("/status")));
  await drawCharts();
  visit.show("Overview", h("h1", {}, "Overview"), state, charts);
  await drawState();
  poll(visit.signal, 5, () => Promise.all([drawCharts(), drawState()]));
}

/**
 * Draw the status as tiles of figures, with banners for its problems and warnings.
 * @param {Status} status
 */
function statusTiles({ queue, items, clusters, decisions, workers, lag, problems, warnings }) {
  /** @type {(title: string, value: number | null | undefined, note: string) => Child} */
  const tile = (title, value, note) =>
    h(
      "div.card",
      {},
      h("dt", {}, title),
      h("dd.figure", {}, value == null ? "–" : formatNumber(value)),
      h("dd.muted", {}, note),
    );
  return [
    problems.map((text) => h("p.banner.trouble", {}, asSentence(text))),
    h(
      "dl.tiles",
      {},
      tile(
        "Held reports",
        queue?.reports,
        queue?.held ? `the oldest for ${formatDuration(queue.oldest_seconds)}` : "none is waiting",
      ),
      tile("Suggestions", queue?.suggested, "clusters with a suggested fix"),
      tile("Clusters", clusters, `of ${counted(items ?? 0, "item")}`),
      tile("Decisions", decisions, "currently in force"),
      tile(
        "Workers",
        workers,
        lag == null ? "the lag is unknown" : `${counted(lag, "event")} waiting`,
      ),
    ),
    warnings.map((text) => h("p.banner", {}, asSentence(text))),
  ];
}

/**
 * Draw the chart of edits, and the charts of errors if any items are audited.
 * @param {TrendPoint[]} points
 */
function trendCharts(points) {
  const total = points.reduce((sum, { edits }) => sum + edits, 0);
  /** @type {(title: string, valueOf: (errors: number[]) => number) => Child} */
  const errorCard = (title, valueOf) => {
    const valueAt = (/** @type {TrendPoint} */ { errors }) => valueOf(errors ?? []);
    const now = h("p.figure", {}, formatNumber(valueAt(points[points.length - 1])));
    return card(title, now, total > 0 && timeChart(title, points, valueAt, "line"));
  };
  return [
    card(
      "Latest edits",
      h("p.figure", {}, formatNumber(total)),
      total
        ? timeChart("Edits", points, ({ edits }) => edits, "bars")
        : h("p.muted", {}, "Answer an entry in Review to make the first edit."),
    ),
    points[0].errors
      ? [
          errorCard(
            "Mixed or divided clusters, among audited items",
            ([over, under]) => over + under,
          ),
          errorCard("Wrong pairs, among audited items", ([, , pairs]) => pairs),
        ]
      : card(
          "Audited error",
          h(
            "p.muted",
            {},
            "No item is audited. Load a file with --truth to follow the error here.",
          ),
        ),
  ];
}
