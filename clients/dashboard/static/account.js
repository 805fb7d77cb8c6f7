// The account: open orders, positions, balances, and closed orders on the chosen market.

import { cancelOrder, placeOrder } from "./api.js";
import { byId, setText } from "./dom.js";
import * as format from "./format.js";
import { marketOf, onChange, state } from "./store.js";
import { table } from "./table.js";

const key = (row) => `${row.symbol} ${row.id}`;
const price = (name) => (row) => format.price(row[name], marketOf(row.symbol));
const amount = (name) => (row) => format.amount(row[name], marketOf(row.symbol));
const market = { title: "Market", left: true, text: (row) => row.symbol };
const side = { title: "Side", left: true, text: (r) => format.capital(r.side), tone: (r) => r.side };

const orderColumns = [
  { title: "Time", left: true, text: (order) => format.clock(order.timestamp), tone: () => "muted" },
  market,
  side,
  { title: "Price", text: (order) => (order.price ? price("price")(order) : "Market") },
  { title: "Amount", text: amount("amount") },
  { title: "Filled", text: amount("filled") },
  { title: "Status", left: true, text: (o) => format.capital(o.status) + (o.reason ? ` (${o.reason})` : "") },
  { title: "Client id", left: true, freeText: true, text: (order) => order.client_id },
  { title: "Source", left: true, freeText: true, text: (order) => order.source, tone: () => "muted" },
];

const reporting = (command) => async (row) => {
  setText(byId("account-error"), "");
  await command(row).catch((error) => setText(byId("account-error"), error.message));
};

const close = ({ symbol, side, contracts, subaccount }) => placeOrder({
  symbol,
  subaccount,
  type: "market",
  side: side === "long" ? "sell" : "buy",
  amount: contracts,
  reduce_only: true,
});

const showOrders = table(byId("orders"), {
  key,
  empty: "No open orders",
  columns: [...orderColumns, { title: "", text: () => "Cancel", action: reporting(cancelOrder) }],
});

const showHistory = table(byId("history"), {
  key,
  empty: "No closed orders on this market",
  columns: orderColumns,
});

const showPositions = table(byId("positions"), {
  key,
  empty: "No positions",
  columns: [
    market,
    side,
    { title: "Contracts", text: amount("contracts") },
    { title: "Entry", text: price("entry_price") },
    { title: "Index", text: price("index_price") },
    { title: "Liquidation", text: price("liquidation_price"), tone: () => "warn" },
    { title: "Margin", text: (p) => format.money(p.margin) },
    { title: "Leverage", text: (p) => p.leverage && `${format.number(p.leverage, 1)}×` },
    {
      title: "Profit",
      text: (p) => format.signed(p.unrealized_pnl, format.money(p.unrealized_pnl)),
      tone: (p) => format.tone(p.unrealized_pnl),
    },
    { title: "", text: () => "Close", action: reporting(close) },
  ],
});

const balance = (title, name) => ({ title, text: ([, sums]) => format.number(sums[name], 2, 8) });
const showBalances = table(byId("balances"), {
  key: ([token]) => token,
  empty: "No balances",
  columns: [
    { title: "Token", left: true, text: ([token]) => token },
    balance("Wallet", "wallet"),
    balance("Free at markets", "free"),
    balance("In orders and margin", "used"),
    balance("Total", "total"),
  ],
});

onChange(["account", "markets"], () => {
  if (!state.account) return;
  const { account, orders, positions, balances } = state.account;
  setText(byId("who"), account ? `Account ${format.shortKey(account)}` : "Read only");
  byId("who").title = account ?? "";
  setText(byId("order-count"), orders.length || "");
  setText(byId("position-count"), positions.length || "");
  showOrders(orders);
  showPositions(positions);
  showBalances(Object.entries(balances));
});
onChange(["history"], () => showHistory(state.history));
