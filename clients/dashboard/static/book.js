// The order book. It shows the levels that fit, and each is a button that sets the ticket's price.

import { byId, element, setText, syncChildren } from "./dom.js";
import * as format from "./format.js";
import { marketOf, onChange, state } from "./store.js";
import { setPrice } from "./ticket.js";

const [book, asks, bids] = ["book", "asks", "bids"].map(byId);

function create() {
  const button = element("button", "level", element("span"), element("span"), element("span"));
  button.tabIndex = -1;
  button.addEventListener("click", () => setPrice(button.value));
  return button;
}

function draw() {
  const market = marketOf();
  const leastRow = getComputedStyle(book).getPropertyValue("--least-row");
  const room = Math.max(1, Math.floor(bids.clientHeight / leastRow));
  book.style.setProperty("--row", `${bids.clientHeight / room}px`);
  const [selling, buying] = ["asks", "bids"].map((side) => state.book?.[side].slice(0, room) ?? []);
  const deepest = Math.max(selling.at(-1)?.[2] ?? 0, buying.at(-1)?.[2] ?? 0);
  const mine = state.account?.orders.filter((order) => order.symbol === state.symbol) ?? [];

  function update(button, [price, amount, total]) {
    button.value = price;
    button.style.setProperty("--depth", `${(100 * total) / deepest}%`);
    button.classList.toggle("mine", mine.some((order) => order.price === price));
    setText(button.children[0], format.price(price, market));
    setText(button.children[1], format.amount(amount, market));
    setText(button.children[2], format.amount(total, market));
  }

  syncChildren(asks, selling, (_, place) => place, create, update);
  syncChildren(bids, buying, (_, place) => place, create, update);
  const entry = bids.firstChild ?? asks.firstChild;
  if (entry && !book.querySelector('[tabindex="0"]')) entry.tabIndex = 0;
  const spread = state.book?.spread;
  setText(byId("spread"), spread ? `Spread ${format.price(spread, market)}` : "");
  setText(byId("book-unit"), market?.type === "perpetual" ? "Contracts" : "Amount");
}

// The book is one tab stop, and the arrow keys move within it.
book.addEventListener("keydown", (event) => {
  const step = { ArrowUp: -1, ArrowDown: 1 }[event.key];
  if (!step) return;
  event.preventDefault();
  const levels = [...[...asks.children].reverse(), ...bids.children];
  const next = levels[levels.indexOf(event.target) + step];
  if (!next) return;
  for (const level of levels) level.tabIndex = level === next ? 0 : -1;
  next.focus();
});

onChange(["book", "account"], draw);
new ResizeObserver(draw).observe(bids);
