// The list of markets. The chosen one is kept in the address, so it survives a reload.

import { watch } from "./api.js";
import { byId, element, setText, syncChildren } from "./dom.js";
import * as format from "./format.js";
import { marketOf, onChange, state } from "./store.js";

export const change = ({ last, open }) => (last && open ? last / open - 1 : null);

function create({ symbol }) {
  const cells = [element("b"), element("span"), element("span", "muted"), element("span")];
  const button = element("button", "market", ...cells);
  button.addEventListener("click", () => (location.hash = symbol));
  return button;
}

function condition({ active, listed, type }) {
  if (!listed) return type === "spot" ? ", removed" : ", settled";
  return active ? "" : ", paused";
}

function update(button, market) {
  const [name, last, kind, moved] = button.children;
  const ratio = change(market.ticker);
  button.setAttribute("aria-current", market.symbol === state.symbol);
  setText(name, `${market.base}/${market.quote}`);
  setText(last, format.price(market.ticker.last, market));
  setText(kind, format.capital(market.type) + condition(market));
  setText(moved, ratio === null ? "–" : format.percent(ratio), format.tone(ratio));
}

function choose() {
  const named = marketOf(location.hash.slice(1)) ?? marketOf();
  const market = named ?? state.markets[0];
  if (market && market.symbol !== state.symbol) watch(market.symbol, state.timeframe);
}

addEventListener("hashchange", choose);
onChange(["markets", "symbol"], () => {
  choose();
  syncChildren(byId("markets"), state.markets, (market) => market.symbol, create, update);
});
onChange(["symbol"], () => {
  byId("markets").querySelector("[aria-current=true]")?.scrollIntoView({ block: "nearest", inline: "center" });
});
