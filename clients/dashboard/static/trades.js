// The chosen market's latest trades. Forced ones stand out.

import { byId } from "./dom.js";
import * as format from "./format.js";
import { marketOf, onChange, state } from "./store.js";
import { table } from "./table.js";

const forced = (trade) => trade.kind === "liquidation" || trade.kind === "deleverage";

const show = table(byId("trades"), {
  key: (trade) => trade.id,
  empty: "No trades yet",
  columns: [
    { title: "Price", left: true, text: (t) => format.price(t.price, marketOf()), tone: (t) => t.side },
    { title: "Amount", text: (t) => format.amount(t.amount, marketOf()), tone: (t) => forced(t) && "warn" },
    { title: "Time", text: (t) => format.clock(t.timestamp), tone: () => "muted" },
  ],
});

onChange(["trades"], () => show(state.trades));
