// The server: a WebSocket that reconnects by itself, and the commands.

import { state, update } from "./store.js";

const RETRY_MS = 1000;
let socket;

export function connect() {
  socket = new WebSocket(`ws://${location.host}/live`);
  socket.addEventListener("open", () => {
    update({ socket: "open", network: undefined });
    subscribe();
  });
  socket.addEventListener("message", (event) => {
    const { name, symbol, timeframe, data } = JSON.parse(event.data);
    const outdated = (symbol && symbol !== state.symbol) || (timeframe && timeframe !== state.timeframe);
    if (!outdated) update({ [name]: data });
  });
  socket.addEventListener("close", () => {
    update({ socket: "closed" });
    setTimeout(connect, RETRY_MS);
  });
}

export function watch(symbol, timeframe) {
  if (symbol !== state.symbol) update({ symbol, book: null, trades: [], history: [], candles: [] });
  if (timeframe !== state.timeframe) update({ timeframe, candles: [] });
  subscribe();
}

export const placeOrder = (order) => command("/place", order);
export const cancelOrder = ({ symbol, id }) => command("/cancel", { symbol, id });

function subscribe() {
  if (socket?.readyState !== WebSocket.OPEN) return;
  socket.send(JSON.stringify({ symbol: state.symbol, timeframe: state.timeframe }));
}

/** Resolves to the order, or throws an error whose message is for the person. */
async function command(path, body) {
  let response, answer;
  try {
    const headers = { "Content-Type": "application/json" };
    response = await fetch(path, { method: "POST", headers, body: JSON.stringify(body) });
    answer = await response.json();
  } catch {
    throw new Error("The dashboard's server did not answer. Check your orders before you try again.");
  }
  if (!response.ok) throw new Error(`${answer.message} (${answer.code})`);
  return answer;
}
