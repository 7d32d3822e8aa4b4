// Pictures: a cluster's tree, and figures over time.

import { figure, h, itemLink, joined, likeness, svg, when } from "./dom.js";

const [ROW, WIDTH] = [22, 110];

/** The tree beside its members. The farther left a join, the less alike its two sides are. */
export function treePicture(/** @type {Dendrogram} */ { items, names, joins, link, similarity }) {
  const levels = joins.map((join) => join.similarity);
  const [top, bottom] = [Math.max(1, ...levels), Math.min(0.8, ...levels)];
  const across = (/** @type {number} */ level) =>
    4 + ((WIDTH - 14) * (level - bottom)) / (top - bottom);
  const nodes = items.map((_, at) => [WIDTH, (at + 0.5) * ROW]);
  const paths = joins.map(({ left, right, similarity: level }, at) => {
    const [[ax, ay], [bx, by], x] = [nodes[left], nodes[right], across(level)];
    nodes.push([x, (ay + by) / 2]);
    const d = `M${ax} ${ay}H${x}V${by}H${bx}`;
    return svg(
      at === joins.length - 1 ? "path.weak" : "path",
      { d },
      svg("title", {}, likeness(level)),
    );
  });
  const size = { width: WIDTH, height: items.length * ROW, role: "img" };
  const label = `The tree of ${items.length} members. Its two sides are alike by ${likeness(Math.min(...levels))}.`;
  const rows = items.map((id, at) =>
    h(link.includes(id) ? "li.linked" : "li", { dir: "auto", title: names[at] }, names[at] || id),
  );
  return [
    h("div.tree", {}, svg("svg", { ...size, "aria-label": label }, paths), h("ol", {}, rows)),
    h(
      "p.muted",
      {},
      "The weak link is between ",
      joined(link.map(itemLink), " and "),
      `, at ${likeness(similarity ?? 0)}.`,
    ),
  ];
}

/**
 * @param {string} label
 * @param {TrendPoint[]} points
 * @param {(point: TrendPoint) => number} valueOf
 * @param {"bars" | "line"} kind
 */
export function timeChart(label, points, valueOf, kind) {
  const values = points.map(valueOf);
  const [most, step] = [Math.max(1, ...values), 100 / values.length];
  const height = (/** @type {number} */ value) => 100 - (97 * value) / most;
  const outline = values.map(
    (value, at) => `${at ? "V" : "M0 "}${height(value)}H${(at + 1) * step}`,
  );
  const shapes =
    kind === "line"
      ? [
          svg("path.area", { d: `${outline.join("")}V100H0Z` }),
          svg("path", { d: outline.join("") }),
        ]
      : values.map((value, at) =>
          svg(
            "rect",
            {
              x: (at + 0.1) * step,
              y: height(value),
              width: step * 0.8,
              height: 100 - height(value),
            },
            svg("title", {}, figure(value)),
          ),
        );
  const summary = `${label}: ${figure(values[0])} at first, ${figure(values[values.length - 1])} at last`;
  const frame = { viewBox: "0 0 100 100", preserveAspectRatio: "none", role: "img" };
  return h(
    "div.chart",
    {},
    h("span.axis.up", {}, h("span", {}, figure(most)), h("span", {}, "0")),
    svg("svg", { ...frame, "aria-label": summary }, shapes),
    h("span.axis.along", {}, when(points[0].time), when(points[points.length - 1].time)),
  );
}
