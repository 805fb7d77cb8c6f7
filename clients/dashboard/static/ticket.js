// The order ticket. What is typed goes to the exchange as text, and is never rounded.

import { placeOrder } from "./api.js";
import { byId, setText, showFacts } from "./dom.js";
import * as format from "./format.js";
import { marketOf, onChange, state } from "./store.js";

const form = byId("ticket");
const fields = form.elements;
const submit = byId("submit");
let sending = false;

export function setPrice(price) {
  fields.type.value = "limit";
  fields.price.value = price;
  fields.price.removeAttribute("aria-invalid");
  draw();
}

function draw() {
  const market = marketOf();
  if (!market) return;
  const side = fields.side.value;
  const atMarket = fields.type.value === "market";
  const readOnly = state.account?.account === null;
  fields.price.disabled = fields.time_in_force.disabled = atMarket;
  if (atMarket) fields.price.value = "";
  fields.price.placeholder = atMarket ? "Market" : "";
  fields.leverage.max = market.max_leverage ?? fields.leverage.max;
  fields.leverage.disabled = fields.reduce_only.checked;
  byId("margin-fields").hidden = market.type === "spot";
  setText(byId("leverage"), `${fields.leverage.value}×`);
  setText(byId("price-unit"), market.quote);
  setText(byId("amount-unit"), format.unit(market));
  setText(submit, readOnly ? "Read only" : `${format.capital(side)} ${market.base}`, side);
  submit.disabled = readOnly;
  showFacts(byId("estimate"), estimate(market, side, atMarket));
}

function estimate(market, side, atMarket) {
  const best = state.book?.[side === "buy" ? "asks" : "bids"][0]?.[0];
  const value = (atMarket ? best : fields.price.value) * fields.amount.value * market.contract_size;
  const about = (sum) => (sum > 0 ? `≈ ${format.money(sum)} ${market.quote}` : "–");
  const spent = market.type === "spot" && side === "sell" ? market.base : market.quote;
  const wallet = state.account?.balances[spent]?.wallet;
  const rate = (fee) => `${format.number(fee * 100, 0, 4)}%`;
  const margin = fields.reduce_only.checked ? 0 : value / fields.leverage.value;
  return [
    ["Wallet", wallet ? `${format.money(wallet)} ${spent}` : "–"],
    ["Value", about(value)],
    ...(market.type === "spot" ? [] : [["Margin", about(margin)]]),
    ["Maker / taker", `${rate(market.maker_fee)} / ${rate(market.taker_fee)}`],
  ];
}

/** The field's text, if it is a positive multiple of `step`. */
function read(field, step) {
  const text = field.value.trim();
  const places = Math.max(format.decimalsOf(text), format.decimalsOf(step));
  const scaled = (n) => BigInt(n.replace(".", "") + "0".repeat(places - format.decimalsOf(n)));
  const positive = /^\d*\.?\d*$/.test(text) && /[1-9]/.test(text);
  if (positive && scaled(text) % scaled(step) === 0n) return text;
  field.setAttribute("aria-invalid", "true");
  field.focus();
  const rule = positive ? `a multiple of ${step}` : "a number above zero, with no commas";
  throw new Error(`The ${field.name} must be ${rule}.`);
}

function readOrder(market) {
  const order = { symbol: market.symbol, type: fields.type.value, side: fields.side.value };
  if (order.type === "limit") {
    order.price = read(fields.price, market.tick);
    order.time_in_force = fields.time_in_force.value;
  }
  order.amount = read(fields.amount, market.lot);
  order.client_id = fields.client_id.value || null;
  if (market.type === "spot") return order;
  if (fields.reduce_only.checked) return { ...order, reduce_only: true };
  return { ...order, leverage: fields.leverage.value };
}

function describe({ id, status, filled, amount, reason }) {
  const words = { new: "is on the book", partial: "is partly filled" };
  const why = reason ? ` (${reason})` : "";
  return `Order ${id} ${words[status] ?? `is ${status}`}${why}. Filled ${filled} of ${amount}.`;
}

form.addEventListener("submit", async (event) => {
  event.preventDefault();
  if (sending || !marketOf()) return;
  submit.ariaBusy = sending = true;
  setText(byId("outcome"), "");
  try {
    const order = await placeOrder(readOrder(marketOf()));
    setText(byId("outcome"), describe(order), order.status === "canceled" ? "warn" : "up");
  } catch (error) {
    setText(byId("outcome"), error.message, "down");
  } finally {
    submit.ariaBusy = sending = false;
  }
});

form.addEventListener("input", (event) => {
  event.target.removeAttribute("aria-invalid");
  draw();
});

onChange(["markets", "symbol", "account"], draw);
onChange(["symbol"], () => {
  for (const field of [fields.price, fields.amount]) {
    field.value = "";
    field.removeAttribute("aria-invalid");
  }
  setText(byId("outcome"), "");
});
