"""What one fill does to positions and funds, and what can stop it."""

from math import ceil, floor

from tests.reference.perpetual import funding
from tests.reference.perpetual.state import Position, rate, side_of
from tidebook.messages.codes import Code
from tidebook.messages.orders import MatchedOrder, Traded


def margin_at_leverage(order, price, index):
    leverage = rate(order.options.leverage or 1_000_000)
    each = max(price / leverage, index / leverage + order.sign * (price - index))
    return ceil(order.terms.amount * each)


def margin_problem(s, order, price, index):
    initial, amount = rate(s.spec.initial_margin), order.terms.amount
    if order.margin < amount * price * initial:
        return Code.INSUFFICIENT_MARGIN_FOR_CONTRACT_PRICE
    if order.margin < amount * (index * initial + order.sign * (price - index)):
        return Code.INSUFFICIENT_MARGIN_FOR_INDEX_PRICE
    return None


def pays_below_zero(s, order, contracts, price, fee_rate):
    if not contracts:
        return False
    return s.position(order.slot).payout(contracts, price) < order.fee_for(
        contracts, price, fee_rate
    )


def fill_problem(s, order, amount, price, fee_rate):
    position, closed = s.position(order.slot), min(amount, s.closable(order))
    if (position and position.bankrupt) or pays_below_zero(s, order, closed, price, fee_rate):
        return Code.LIQUIDATED
    return margin_problem(s, order, price, s.index) if closed < amount else None


def passes_cap(s, one, other, amount):
    held = {p.slot: p.sign * p.contracts for p in s.positions}
    for order in (one, other):
        held[order.slot] = held.get(order.slot, 0) + order.sign * amount
    after = sum(contracts for contracts in held.values() if contracts > 0)
    return after > max(s.spec.max_open_interest, s.open_interest())


def close(s, position, contracts, price):
    """Returns the payout before the fee."""
    value, payout = position.value(contracts), position.payout(contracts, price)
    margin = position.margin * contracts // position.contracts
    position.margin -= margin
    position.cost -= position.sign * (margin - value)
    position.contracts -= contracts
    if not position.contracts:
        s.positions.remove(position)
    return payout


def settle(s, order, amount, price, fee_rate, draws=False):
    """One side of a fill. With `draws`, the wallet pays what the free funds cannot."""
    fee = order.fee_for(amount, price, fee_rate)
    closed, position = min(amount, s.closable(order)), s.position(order.slot)
    change = -fee
    if closed:
        change += close(s, position, closed, price)
        s.report_position(position)
    if opened := amount - closed:
        if (position := s.position(order.slot)) is None:
            s.last_position += 1
            position = Position(s.last_position, order.slot, order.sign)
            s.positions.append(position)
        margin = order.margin_between(order.filled + closed, order.filled + amount)
        position.contracts += opened
        position.cost += opened * price
        position.margin += margin
        change -= margin
        s.report_position(position)
    order.exact_fee += amount * price * rate(min(fee_rate, order.top_rate))
    order.filled += amount
    order.cost += amount * price
    order.closing = max(order.closing - amount, 0)
    s.held[order.slot] += change
    if draws:
        s.require(order.slot)
    relayed = share_fee(s, fee, order.options.fee_recipient)
    names = order.id, order.account, order.terms.client_id
    return MatchedOrder(
        *names, order.sign * amount, change, fee, not order.left, relayer_fee=relayed
    )


def share_fee(s, fee, recipient):
    relayed = floor(fee * rate(s.spec.relayer_share)) if recipient else 0
    s.held[recipient, 0] += relayed
    insured = min(fee - relayed, max(s.spec.insurance_target - s.insurance, 0))
    s.insurance += insured
    s.pool += fee - relayed - insured
    return relayed


def record(s, made, taken, price, kind):
    s.trades += 1
    amount, side = abs(taken.base_change), side_of(taken.base_change)
    traded = s.emit(Traded(s.trades, s.now, price, amount, amount * price, side, made, taken, kind))
    if kind in ("book", "signed"):
        funding.count_trade(s, amount, price)
    return traded


def trade(s, maker, taker, amount, price, kind, taker_rate):
    made = settle(s, maker, amount, price, s.rules.maker_fee)
    taken = settle(s, taker, amount, price, taker_rate, draws=True)
    return record(s, made, taken, price, kind)
