// The chosen market's headline figures.

import { byId, setText, showFacts } from "./dom.js";
import * as format from "./format.js";
import { change } from "./markets.js";
import { marketOf, onChange, state } from "./store.js";

function facts(market) {
  const { ticker, funding } = market;
  const ratio = change(ticker);
  const day = [
    ["24h change", ratio === null ? "–" : format.percent(ratio), format.tone(ratio)],
    ["24h high", format.price(ticker.high, market)],
    ["24h low", format.price(ticker.low, market)],
    ["24h volume", `${format.compact(ticker.quote_volume)} ${market.quote}`],
  ];
  if (!funding) return [...day, ["Traded", `${format.compact(ticker.base_volume)} ${market.base}`]];
  const index = format.price(funding.index_price, market);
  if (!market.listed) return [...day, ["Settled at", index, "warn"]];
  const held = `${format.price(funding.held_index, market)}, unconfirmed`;
  const band = market.band?.map((price) => format.price(price, market)).join(" – ");
  return [
    ...day,
    funding.index_fresh ? ["Index", index] : ["Index", `${index}, stale`, "warn"],
    ...(funding.held_index ? [["Held index", held, "warn"]] : []),
    ...(band ? [["Price band", band]] : []),
    ["Open interest", `${format.compact(funding.open_interest)} contracts`],
    ["Funding", format.percent(funding.rate, 4), "warn"],
    ["Next funding", format.countdown(funding.next_at - ticker.timestamp)],
    ["Insurance", `${format.compact(funding.insurance)} ${market.quote}`],
  ];
}

onChange(["markets", "symbol", "trades"], () => {
  const market = marketOf();
  if (!market) return;
  const [trade] = state.trades;
  const last = format.price(trade?.price ?? market.ticker.last, market);
  const contract = `${market.risk_model} perpetual, ${market.contract_size} ${market.base} a contract`;
  setText(byId("symbol"), market.symbol);
  setText(byId("kind"), market.type === "spot" ? "Spot" : format.capital(contract));
  setText(byId("last"), last, trade?.side ?? "");
  setText(byId("book-last"), last, trade?.side ?? "");
  showFacts(byId("stats"), facts(market));
  document.title = `${last} ${market.symbol} · Tidebook`;
});
