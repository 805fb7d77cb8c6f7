"""Money that moves without a trade."""

from tests.reference.perpetual.state import COLLATERAL, Refused, rate
from tidebook.messages.codes import Code
from tidebook.messages.markets import Deposited, Withdrawn
from tidebook.messages.perpetuals import AuctionPoolCollected, InsuranceFunded, SubaccountOpened


def pull(s, slot, amount):
    """Returns whether the wallet paid."""
    account, subaccount = slot
    if amount > s.wallets[account]:
        return False
    s.wallets[account] -= amount
    s.held[slot] += amount
    if slot not in s.opened:
        s.opened.add(slot)
        s.emit(SubaccountOpened(*slot))
    s.emit(Deposited(account, COLLATERAL, amount, subaccount))
    return True


def withdraw(s, slot, amount):
    amount = s.free(slot) if amount is None else amount
    if amount > s.free(slot):
        raise Refused(Code.INSUFFICIENT_FUNDS)
    s.held[slot] -= amount
    s.wallets[slot[0]] += amount
    event = Withdrawn(slot[0], COLLATERAL, amount, slot[1])
    return s.emit(event) if amount else event


def sound_position(s, slot):
    if (position := s.position(slot)) is None:
        raise Refused(Code.NO_POSITION)
    if position.bankrupt:
        raise Refused(Code.LIQUIDATED)
    return position


def add_margin(s, slot, amount):
    position = sound_position(s, slot)
    s.require(slot, amount)
    s.held[slot] -= amount
    position.margin += amount
    return s.report_position(position)


def remove_margin(s, slot, amount):
    p, initial = sound_position(s, slot), rate(s.spec.initial_margin)
    if s.paused:
        raise Refused(Code.MARKET_PAUSED)
    if not s.fresh:
        raise Refused(Code.STALE_INDEX)
    p.margin -= amount
    s.held[slot] += amount
    if min(p.margin, p.equity(s.index)) < p.contracts * s.index * initial:
        raise Refused(Code.INSUFFICIENT_MARGIN_FOR_INDEX_PRICE)
    if p.margin < p.cost * initial:
        raise Refused(Code.INSUFFICIENT_MARGIN_FOR_CONTRACT_PRICE)
    return s.report_position(p)


def fund_insurance(s, account, amount):
    s.require((account, 0), amount)
    s.held[account, 0] -= amount
    s.insurance += amount
    return s.emit(InsuranceFunded(account, amount))


def collect_pool(s, account):
    amount, s.pool = s.pool, 0
    s.held[account, 0] += amount
    return s.emit(AuctionPoolCollected(account, amount))
