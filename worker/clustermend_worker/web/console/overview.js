// How the collection stands, and how it has gone.

import { get } from "./api.js";
import { timeChart } from "./charts.js";
import { card, counted, figure, fill, h, poll, span } from "./dom.js";
import { sentence } from "./notices.js";

/** @param {Visit} visit */
export async function overview(visit) {
  const [state, charts] = [h("div", {}, h("p.muted", {}, "Asking the servers…")), h("div.charts")];
  const drawCharts = async () => fill(charts, overTime((await get("/trend")).points));
  const drawState = async () => fill(state, standing(await get("/status")));
  await drawCharts();
  visit.show("Overview", h("h1", {}, "Overview"), state, charts);
  await drawState();
  poll(visit.signal, 5, () => Promise.all([drawCharts(), drawState()]));
}

/** @param {Status} status */
function standing({ queue, items, clusters, decisions, workers, lag, problems, warnings }) {
  /** @type {(title: string, value: number | null | undefined, note: string) => Child} */
  const tile = (title, value, note) =>
    h(
      "div.card",
      {},
      h("dt", {}, title),
      h("dd.figure", {}, value == null ? "–" : figure(value)),
      h("dd.muted", {}, note),
    );
  return [
    problems.map((text) => h("p.banner.trouble", {}, sentence(text))),
    h(
      "dl.tiles",
      {},
      tile(
        "Held reports",
        queue?.reports,
        queue?.held ? `the oldest for ${span(queue.oldest_seconds)}` : "none waits",
      ),
      tile("Suggestions", queue?.suggested, "clusters in question"),
      tile("Clusters", clusters, `of ${counted(items ?? 0, "item")}`),
      tile("Decisions", decisions, "that stand"),
      tile(
        "Workers",
        workers,
        lag == null ? "Kafka does not say" : `${counted(lag, "event")} waiting`,
      ),
    ),
    warnings.map((text) => h("p.banner", {}, sentence(text))),
  ];
}

/** @param {TrendPoint[]} points */
function overTime(points) {
  const total = points.reduce((sum, { edits }) => sum + edits, 0);
  /** @type {(title: string, valueOf: (errors: number[]) => number) => Child} */
  const error = (title, valueOf) => {
    const of = (/** @type {TrendPoint} */ { errors }) => valueOf(errors ?? []);
    const now = h("p.figure", {}, figure(of(points[points.length - 1])));
    return card(title, now, total > 0 && timeChart(title, points, of, "line"));
  };
  return [
    card(
      "Latest edits",
      h("p.figure", {}, figure(total)),
      total
        ? timeChart("Edits", points, ({ edits }) => edits, "bars")
        : h("p.muted", {}, "Answer an entry in Review to make the first."),
    ),
    points[0].errors
      ? [
          error("Audited faults, mixed or parted", ([over, under]) => over + under),
          error("Audited pairs that are wrong", ([, , pairs]) => pairs),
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
