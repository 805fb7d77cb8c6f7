// Liquidations and funding, over all the perpetuals.

import { byId } from "./dom.js";
import * as format from "./format.js";
import { marketOf, onChange, state } from "./store.js";
import { table } from "./table.js";

const key = (row) => `${row.symbol} ${row.sequence}`;
const time = { title: "Time", left: true, text: (r) => format.clock(r.timestamp), tone: () => "muted" };
const market = { title: "Market", left: true, text: (row) => row.symbol };

const showLiquidations = table(byId("liquidations"), {
  key,
  empty: "No recent liquidations",
  columns: [
    time,
    market,
    { title: "Contracts", text: (row) => format.number(row.contracts) },
    {
      title: "Price",
      text: (row) => (row.price ? format.price(row.price, marketOf(row.symbol)) : "Bankrupt"),
      tone: () => "warn",
    },
    { title: "Owner kept", text: (row) => format.money(row.to_owner) },
    {
      title: "Insurance",
      text: (row) => format.signed(row.to_insurance, format.money(row.to_insurance)),
      tone: (row) => row.to_insurance < 0 && "down",
    },
    { title: "Account", text: (row) => row.account.slice(0, 6), tone: () => "muted" },
  ],
});

const showRates = table(byId("rates"), {
  key: (row) => row.symbol,
  empty: "No perpetuals",
  columns: [
    market,
    { title: "Predicted rate", text: (m) => format.percent(m.funding.rate, 4), tone: () => "warn" },
    { title: "Due in", text: (m) => format.countdown(m.funding.next_at - m.ticker.timestamp) },
    { title: "Last, per contract", text: (m) => format.money(m.funding.last) },
    { title: "Insurance", text: (m) => format.money(m.funding.insurance) },
  ],
});

const showPayments = table(byId("payments"), {
  key,
  empty: "No recent payments",
  columns: [
    time,
    market,
    { title: "Longs paid, per contract", text: (row) => format.money(row.per_contract) },
    { title: "Index", text: (row) => format.price(row.index_price, marketOf(row.symbol)) },
  ],
});

onChange(["risk", "markets"], () => {
  showLiquidations(state.risk.liquidations);
  showRates(state.markets.filter((market) => market.funding && market.listed));
  showPayments(state.risk.payments);
});
