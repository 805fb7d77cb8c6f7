// The latest state of each topic, and who redraws when it changes.

export const state = {
  socket: "connecting",
  symbol: "",
  timeframe: "5s",
  markets: [],
  book: null,
  trades: [],
  candles: [],
  history: [],
  account: null,
  risk: { liquidations: [], payments: [] },
  network: undefined,
};

const listeners = [];
const due = new Set();

/** Draws wait for the next frame, so a hidden tab does no work and keeps no backlog. */
export function update(changes) {
  Object.assign(state, changes);
  if (due.size === 0) requestAnimationFrame(flush);
  for (const { names, draw } of listeners) {
    if (names.some((name) => name in changes)) due.add(draw);
  }
}

export const onChange = (names, draw) => listeners.push({ names, draw });
export const marketOf = (symbol = state.symbol) => state.markets.find((m) => m.symbol === symbol);

function flush() {
  const draws = [...due];
  due.clear();
  for (const draw of draws) draw();
}
