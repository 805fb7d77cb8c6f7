"""Funding, from the book or from the epoch's trades."""

from fractions import Fraction
from math import trunc

from tidebook.messages.perpetuals import FundingSettled, VwapUpdated

SCALE = 10**18
CAP_PER_HOUR = Fraction(625, 1_000_000)


def cut(number):
    return Fraction(trunc(number * SCALE), SCALE)


def epoch_end(s):
    interval = s.spec.funding_interval_s * 1_000
    return (s.now // interval + 1) * interval


def start_again(s):
    s.epoch_trades, s.samples, s.sampled_at = [], [], s.now


def count_trade(s, amount, price):
    if not s.protected:
        s.epoch_trades.append(
            (amount * price, amount, trunc(Fraction(amount * (price - s.index), s.index) * SCALE))
        )
        s.emit(VwapUpdated(*map(sum, zip(*s.epoch_trades, strict=True))))


def impact_price(s, sign):
    wanted = left = s.risk.impact_notional or 10_000 * 10**s.spec.decimals
    contracts = 0
    for order in s.shown(sign):
        if s.in_band(sign, order.price):
            taken = min(left, order.shown * order.price)
            contracts += Fraction(taken, order.price)
            left -= taken
    return s.index if left else wanted / contracts


def premium(s):
    if s.paused or not s.fresh or not s.protected:
        return 0
    above, below = impact_price(s, 1) - s.index, s.index - impact_price(s, -1)
    return cut(Fraction(max(above, 0) - max(below, 0)) / s.index)


def sample(s, counts=True):
    s.samples.append(premium(s) * counts * (s.now - s.sampled_at))
    s.sampled_at = s.now


def payment(s, end):
    """With the fraction that was carried over, if nothing changes until `end`."""
    seconds = s.spec.funding_interval_s
    if s.protected:
        mean = Fraction(sum(s.samples) + premium(s) * (end - s.sampled_at), seconds * 1_000)
        exact = mean * s.index * seconds / 28_800
    else:
        contracts = sum(amount for _, amount, _ in s.epoch_trades)
        mean = Fraction(sum(term for *_, term in s.epoch_trades), SCALE * (contracts or 1))
        exact = mean * s.index * seconds / 86_400
    cap = CAP_PER_HOUR * s.index * seconds / 3_600
    return cut(max(-cap, min(exact, cap))) + s.carried


def pay(s):
    """Returns whether there was anything to report."""
    due = payment(s, s.now)
    active = sum(s.samples) + premium(s) * (s.now - s.sampled_at) or s.epoch_trades
    reported = bool(active or s.last_funding)
    s.last_funding = trunc(due)
    s.carried = due - s.last_funding
    s.cumulative += s.last_funding
    for position in s.positions:
        position.margin -= position.sign * position.contracts * s.last_funding
    start_again(s)
    if reported:
        s.emit(FundingSettled(s.now, s.last_funding, s.cumulative, s.index))
    return reported
