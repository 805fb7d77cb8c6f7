"""The Oracle, for one market. Prices are on its own scale."""

from tests.reference.perpetual.state import Refused, rate
from tidebook.messages.codes import Code


def median(prices):
    prices = sorted(prices)
    return (prices[len(prices) // 2] + prices[(len(prices) - 1) // 2]) // 2


class Oracle:
    def __init__(self, spec, risk):
        self.spec, self.spread = spec, rate(risk.max_feeder_spread)
        self.price = spec.index_price
        self.quotes = {}

    def submit(self, feeder, quote, now):
        """(price, the time at which it turns stale), or None if the index stays as it is."""
        age, quorum, last = self.spec.max_index_age_ms, self.spec.quorum, self.quotes.get(feeder)
        is_old = last and quote.observed_at_ms <= last.observed_at_ms
        is_timely = now - age < quote.observed_at_ms <= now + 1_000
        if is_old or not is_timely or not self.spec.contract_price_rounded_down(quote.price):
            raise Refused(Code.BAD_PRICE)
        self.quotes[feeder] = quote
        fresh = [q for q in self.quotes.values() if now < q.observed_at_ms + age]
        prices = sorted(q.price for q in fresh)
        groups = [[p for p in prices if low <= p <= low * (1 + self.spread)] for low in prices]
        if not (groups := [group for group in groups if len(group) >= quorum]):
            return None
        if quorum > 1 and not any(group[0] <= median(prices) <= group[-1] for group in groups):
            prices = min(groups, key=lambda g: (-len(g), abs(median(g) - self.price), g[0]))
        self.price = median(prices)
        observed = sorted(q.observed_at_ms for q in fresh if q.price in prices)
        return self.price, observed[-quorum] + age
