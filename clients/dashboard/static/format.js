// Numbers and times for reading. Intl formats a decimal string exactly, with no float between.

const formats = new Map();

export function number(value, least = 0, most = least) {
  if (value === null || value === undefined) return "–";
  const key = `${least}-${most}`;
  if (!formats.has(key)) {
    formats.set(key, new Intl.NumberFormat("en-US", {
      minimumFractionDigits: Math.min(least, 20),
      maximumFractionDigits: Math.min(most, 20),
      signDisplay: "negative",
    }));
  }
  return formats.get(key).format(value);
}

export const decimalsOf = (text) => text.split(".")[1]?.length ?? 0;
export const price = (value, market) => number(value, market ? decimalsOf(market.tick) : 2);
export const amount = (value, market) =>
  market ? number(value, decimalsOf(market.lot)) : number(value, 0, 8);
export const money = (value) => number(value, 2, Math.abs(value) < 1 ? 6 : 2);
export const signed = (value, text) => (value > 0 ? `+${text}` : text);
export const percent = (ratio, digits = 2) => signed(ratio, `${number(ratio * 100, digits)}%`);
export const tone = (value) => (value > 0 ? "up" : value < 0 ? "down" : "");

const brief = new Intl.NumberFormat("en-US", { notation: "compact", maximumSignificantDigits: 4 });
export const compact = (value) => brief.format(value);

const timeOfDay = new Intl.DateTimeFormat("en-GB", { timeStyle: "medium" });
const dayOfYear = new Intl.DateTimeFormat("en-GB", { day: "numeric", month: "short" });
export const clock = (ms) => timeOfDay.format(ms);
export const day = (ms) => dayOfYear.format(ms);

export function countdown(ms) {
  const seconds = Math.max(0, Math.floor(ms / 1000));
  const parts = [seconds / 3600, (seconds / 60) % 60, seconds % 60];
  return parts.map((part) => String(Math.floor(part)).padStart(2, "0")).join(":");
}

export const capital = (word) => word[0].toUpperCase() + word.slice(1);
export const shortKey = (hex) => `${hex.slice(0, 6)}…${hex.slice(-4)}`;
export const unit = (market) => (market.type === "spot" ? market.base : "contracts");
