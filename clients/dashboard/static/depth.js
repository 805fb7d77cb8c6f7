// The depth chart: each side's running total against price.

import { chart, colors, label, line, ticks } from "./canvas.js";
import { byId } from "./dom.js";
import * as format from "./format.js";
import { marketOf, onChange, state } from "./store.js";

const AXIS = 22;
// One distant order would otherwise squeeze the rest of the book into a line.
const WIDEST_REACH = 0.1;

function paint(pen, width, height, pointer) {
  const market = marketOf();
  const { bids = [], asks = [] } = state.book ?? {};
  if (!market || bids.length + asks.length === 0) {
    return label(pen, "The book is empty", width / 2, height / 2, "center");
  }
  const best = [bids[0], asks[0]].filter(Boolean).map(([price]) => Number(price));
  const middle = (best[0] + best.at(-1)) / 2;
  const away = ([price]) => Math.abs(price - middle);
  const limit = Math.max(middle * WIDEST_REACH, 2 * away(best));
  const near = [...bids, ...asks].filter((level) => away(level) <= limit);
  const reach = Math.max(...near.map(away), 5 * market.tick) * 1.03;
  const deepest = Math.max(...near.map((level) => level[2]));
  const bottom = height - AXIS;
  const x = (price) => (width / 2) * (1 + (price - middle) / reach);
  const y = (total) => bottom - (total / deepest) * (bottom - 10);

  for (const [levels, color, edge] of [[bids, colors.up, 0], [asks, colors.down, width]]) {
    if (levels.length === 0) continue;
    const steps = new Path2D();
    let before = 0;
    for (const [price, , total] of levels) {
      steps.lineTo(x(price), y(before));
      steps.lineTo(x(price), y(total));
      before = total;
    }
    steps.lineTo(edge, y(before));
    pen.strokeStyle = pen.fillStyle = color;
    pen.lineWidth = 1.5;
    pen.stroke(steps);
    steps.lineTo(edge, bottom);
    pen.globalAlpha = 0.14;
    pen.fill(steps);
    pen.globalAlpha = pen.lineWidth = 1;
  }
  line(pen, 0, bottom, width, bottom, colors.line);
  for (const price of ticks(middle - reach, middle + reach, width / 60)) {
    if (x(price) < 30 || x(price) > width - 30) continue;
    label(pen, format.price(price, market), x(price), bottom + AXIS / 2, "center");
  }

  if (!pointer) return;
  const distance = Math.abs((2 * pointer.x) / width - 1) * reach;
  const level = (pointer.x < width / 2 ? bids : asks).findLast((l) => away(l) <= distance);
  if (!level) return;
  line(pen, x(level[0]), 0, x(level[0]), bottom, colors.muted, [3, 3]);
  const text = `${format.amount(level[2], market)} ${format.unit(market)} to ${format.price(level[0], market)}`;
  label(pen, text, width / 2, 14, "center", colors.text);
}

onChange(["book"], chart(byId("depth"), paint));
