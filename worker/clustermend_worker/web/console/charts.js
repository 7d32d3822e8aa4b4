// SVG charts: a cluster's dendrogram, and values over time.

import { formatNumber, h, itemLink, joined, formatSimilarity, svg, timeElement } from "./dom.js";

// The dendrogram's size in pixels. Its rows must be as high as those of the list beside it.
const ROW_HEIGHT = 22;
const TREE_WIDTH = 110;

/** Draw a dendrogram beside its members. The farther left a join, the less similar its sides. */
export function dendrogram(/** @type {Dendrogram} */ { items, names, joins, link, similarity }) {
  const levels = joins.map((join) => join.similarity);
  // The scale always covers 0.8 to 1, so that small differences in a tight cluster look small.
  const highest = Math.max(1, ...levels);
  const lowest = Math.min(0.8, ...levels);
  const xOf = (/** @type {number} */ level) =>
    4 + ((TREE_WIDTH - 14) * (level - lowest)) / (highest - lowest);
  // These are the nodes' coordinates: first the leaves, and then each join as it is drawn.
  const nodes = items.map((_, index) => [TREE_WIDTH, (index + 0.5) * ROW_HEIGHT]);
  const paths = joins.map(({ left, right, similarity: level }, index) => {
    const [ax, ay] = nodes[left];
    const [bx, by] = nodes[right];
    const x = xOf(level);
    nodes.push([x, (ay + by) / 2]);
    const d = `M${ax} ${ay}H${x}V${by}H${bx}`;
    return svg(
      index === joins.length - 1 ? "path.weak" : "path",
      { d },
      svg("title", {}, formatSimilarity(level)),
    );
  });
  const size = { width: TREE_WIDTH, height: items.length * ROW_HEIGHT, role: "img" };
  const label = `The tree of ${items.length} members. The similarity of its two sides is ${formatSimilarity(Math.min(...levels))}.`;
  const rows = items.map((id, index) =>
    h(
      link.includes(id) ? "li.linked" : "li",
      { dir: "auto", title: names[index] },
      names[index] || id,
    ),
  );
  return [
    h("div.tree", {}, svg("svg", { ...size, "aria-label": label }, paths), h("ol", {}, rows)),
    h(
      "p.muted",
      {},
      "The weak link is between ",
      joined(link.map(itemLink), " and "),
      `, with similarity ${formatSimilarity(similarity ?? 0)}.`,
    ),
  ];
}

/**
 * Draw one value for each point in time, as bars or as a stepped line.
 * @param {string} label
 * @param {TrendPoint[]} points
 * @param {(point: TrendPoint) => number} valueOf
 * @param {"bars" | "line"} kind
 */
export function timeChart(label, points, valueOf, kind) {
  const values = points.map(valueOf);
  const maximum = Math.max(1, ...values);
  const step = 100 / values.length;
  const yOf = (/** @type {number} */ value) => 100 - (97 * value) / maximum;
  const outline = values.map(
    (value, index) => `${index ? "V" : "M0 "}${yOf(value)}H${(index + 1) * step}`,
  );
  const shapes =
    kind === "line"
      ? [
          svg("path.area", { d: `${outline.join("")}V100H0Z` }),
          svg("path", { d: outline.join("") }),
        ]
      : values.map((value, index) =>
          svg(
            "rect",
            {
              x: (index + 0.1) * step,
              y: yOf(value),
              width: step * 0.8,
              height: 100 - yOf(value),
            },
            svg("title", {}, formatNumber(value)),
          ),
        );
  const summary = `${label}: ${formatNumber(values[0])} at the start, ${formatNumber(values[values.length - 1])} at the end`;
  const frame = { viewBox: "0 0 100 100", preserveAspectRatio: "none", role: "img" };
  return h(
    "div.chart",
    {},
    h("span.axis.up", {}, h("span", {}, formatNumber(maximum)), h("span", {}, "0")),
    svg("svg", { ...frame, "aria-label": summary }, shapes),
    h(
      "span.axis.along",
      {},
      timeElement(points[0].time),
      timeElement(points[points.length - 1].time),
    ),
  );
}
