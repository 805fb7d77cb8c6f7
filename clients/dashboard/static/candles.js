// Candles and volume, with the account's orders and position. Floats only place the pixels.

import { watch } from "./api.js";
import { chart, colors, label, line, ticks } from "./canvas.js";
import { byId, element, setText, syncChildren } from "./dom.js";
import * as format from "./format.js";
import { marketOf, onChange, state } from "./store.js";

const TOP = 34;
const TIME_AXIS = 24;
const VOLUME_SHARE = 0.16;

const rises = ([, open, , , close]) => Number(close) >= Number(open);
const colorOf = (candle) => (rises(candle) ? colors.up : colors.down);

function paint(pen, width, height, pointer) {
  const market = marketOf();
  if (!market || state.candles.length === 0) {
    showLegend(null);
    return label(pen, "No trades yet", width / 2, height / 2, "center");
  }
  const right = width - pen.measureText(format.price(state.candles.at(-1)[2], market)).width - 18;
  const bottom = height - TIME_AXIS;
  const pitch = Math.max(7, Math.min(11, Math.floor(right / (state.candles.length + 1))));
  const candles = state.candles.slice(-Math.floor(right / pitch - 1));
  const x = (index) => Math.round(right - (candles.length - index) * pitch);

  const high = Math.max(...candles.map((candle) => candle[2])) + 2 * market.tick;
  const low = Math.min(...candles.map((candle) => candle[3])) - 2 * market.tick;
  const span = bottom * (1 - VOLUME_SHARE) - TOP - 10;
  const y = (price) => TOP + ((high - price) / (high - low)) * span;
  const tag = (price, color, ink = colors.page) => {
    line(pen, 0, y(price), right, y(price), color, [3, 3]);
    pen.fillStyle = color;
    pen.fillRect(right, y(price) - 9, width - right, 18);
    label(pen, format.price(price, market), right + 7, y(price) + 1, "left", ink);
  };

  const last = candles.at(-1);
  for (const price of ticks(low, high, span / 30)) {
    line(pen, 0, y(price), right, y(price), colors.raised);
    if (Math.abs(y(price) - y(last[4])) > 14) label(pen, format.price(price, market), right + 7, y(price));
  }
  paintTimes(pen, candles, x, bottom, Math.ceil(100 / pitch));
  line(pen, right, 0, right, bottom, colors.line);
  line(pen, 0, bottom, width, bottom, colors.line);
  paintCandles(pen, candles, x, y, bottom, pitch);

  for (const [price, name, color] of marks()) {
    if (price < low || price > high) continue;
    line(pen, 0, y(price), right, y(price), color, [6, 4]);
    pen.fillStyle = colors.raised;
    pen.fillRect(0, y(price) - 8, pen.measureText(name).width + 18, 17);
    label(pen, name, 12, y(price) + 1, "left", color);
  }
  tag(last[4], colorOf(last));

  const index = pointer ? Math.round(candles.length - (right - pointer.x) / pitch) : -1;
  if (candles[index]) {
    line(pen, x(index), 0, x(index), bottom, colors.muted, [3, 3]);
    const price = high - ((pointer.y - TOP) / span) * (high - low);
    if (price >= low) tag(price, colors.muted);
  }
  showLegend(candles[index] ?? last, market);
}

function paintCandles(pen, candles, x, y, bottom, pitch) {
  const half = Math.floor((pitch - 3) / 2);
  const busiest = Math.max(...candles.map((candle) => candle[5]));
  candles.forEach((candle, index) => {
    const [, open, high, low, close, volume] = candle;
    const top = Math.round(Math.min(y(open), y(close)));
    const body = Math.max(1, Math.round(Math.abs(y(open) - y(close))));
    pen.fillStyle = colorOf(candle);
    pen.fillRect(x(index), y(high), 1, y(low) - y(high));
    pen.fillRect(x(index) - half, top, 2 * half + 1, body);
    pen.globalAlpha = 0.35;
    pen.fillRect(x(index) - half, bottom, 2 * half + 1, (-volume / busiest) * bottom * VOLUME_SHARE);
    pen.globalAlpha = 1;
  });
}

function paintTimes(pen, candles, x, bottom, every) {
  const byUnit = { s: format.clock, d: format.day, h: (ms) => `${format.day(ms)} ${minute(ms)}` };
  const minute = (ms) => format.clock(ms).slice(0, 5);
  const text = byUnit[state.timeframe.at(-1)] ?? minute;
  for (let index = candles.length - 1; index >= 0 && x(index) > 30; index -= every) {
    line(pen, x(index), 0, x(index), bottom, colors.raised);
    label(pen, text(candles[index][0]), x(index), bottom + TIME_AXIS / 2, "center");
  }
}

function marks() {
  const here = (rows = []) => rows.filter((row) => row.symbol === state.symbol);
  const orders = here(state.account?.orders).filter((order) => order.price);
  return [
    ...orders.map((o) => [o.price, `${format.capital(o.side)} ${o.remaining}`, colors.warn]),
    ...here(state.account?.positions).flatMap((p) => [
      [p.entry_price, `${format.capital(p.side)} ${p.contracts}`, colors.accent],
      [p.liquidation_price, "Liquidation", colors.down],
    ]),
  ];
}

function showLegend(candle, market) {
  const text = (i) => (i < 4 ? format.price : format.amount)(candle[i + 1], market);
  const update = (span, name, i) => {
    span.dataset.label = name;
    setText(span, text(i), rises(candle) ? "up" : "down");
  };
  const names = candle ? ["O", "H", "L", "C", "Vol"] : [];
  syncChildren(byId("legend"), names, (name) => name, () => element("span"), update);
}

onChange(["candles", "account"], chart(byId("candles"), paint));
byId("timeframes").addEventListener("change", (event) => watch(state.symbol, event.target.value));
