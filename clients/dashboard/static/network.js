// The network view: each node with its actors, and what is in flight between them.

import { byId, element, setText, showFacts, syncChildren } from "./dom.js";
import * as format from "./format.js";
import { onChange, state } from "./store.js";
import { table } from "./table.js";

const RATE_WINDOW_MS = 5000;
const tables = new WeakMap();
const samples = [];

const count = (title, name, tone) => ({ title, text: (actor) => format.number(actor[name]), tone });
const columns = [
  { title: "Actor", left: true, text: (actor) => actor.address, tone: (a) => a.problem && "down" },
  count("Records", "position"),
  count("Events", "sequence"),
  count("Calls", "calls", (actor) => (actor.calls ? "warn" : "muted")),
  count("Sent", "letters_sent"),
  count("In flight", "letters", (actor) => (actor.letters ? "warn" : "muted")),
];

function create() {
  const body = element("div", "scroll");
  const header = element("header", "", element("h2"), element("span", "muted"));
  const card = element("section", "panel node", header, body, element("p", "empty"));
  tables.set(card, table(body, { key: (actor) => actor.address, empty: "No actors", columns }));
  return card;
}

function update(card, { node, up, actors }) {
  const [name, note] = card.firstChild.children;
  const problems = actors.filter((a) => a.problem).map((a) => `${a.address}: ${a.problem}`);
  setText(name, `Node ${node}`, !up ? "down" : problems.length ? "warn" : "up");
  setText(note, !up ? "Down" : node === state.network.seen_by ? "Up, connected" : "Up");
  setText(card.lastChild, problems.join(" "));
  card.lastChild.hidden = problems.length === 0;
  tables.get(card)(actors);
}

/** Per second, over the last few seconds. */
function rates(totals) {
  const now = performance.now();
  samples.push({ now, totals });
  while (samples.length > 2 && samples[0].now < now - RATE_WINDOW_MS) samples.shift();
  const seconds = (now - samples[0].now) / 1000;
  const rate = (total, i) => Math.max(0, total - samples[0].totals[i]) / seconds;
  return totals.map((total, i) => format.number(seconds ? rate(total, i) : null, 1));
}

onChange(["network"], () => {
  if (!state.network) return;
  const { nodes, replicated } = state.network;
  const actors = nodes.flatMap((node) => node.actors);
  const sum = (name) => actors.reduce((total, actor) => total + actor[name], 0);
  const up = nodes.filter((node) => node.up).length;
  const [events, letters] = rates([sum("sequence"), sum("letters_sent")]);
  showFacts(byId("totals"), [
    ["Nodes up", `${up} of ${nodes.length}`, up === nodes.length ? "up" : "down"],
    ["Actors", actors.length],
    ["Journal", replicated ? "Replicated" : "Embedded"],
    ["Events a second", events],
    ["Letters a second", letters],
    ["Letters in flight", format.number(sum("letters"))],
  ]);
  syncChildren(byId("nodes"), nodes, (node) => node.node, create, update);
});
