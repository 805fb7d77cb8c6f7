"""Moves collateral between free funds and a position's margin, the insurance fund or the pool."""

from tidebook.actors.perpetual.margin_book import MarginBook
from tidebook.actors.perpetual.position import Position
from tidebook.actors.states import Slot
from tidebook.messages.codes import Code
from tidebook.messages.outcomes import Refusal
from tidebook.messages.perpetuals import (
    AddMargin,
    AuctionPoolCollected,
    InsuranceFunded,
    PositionChanged,
    RemoveMargin,
)
from tidebook.messages.units import MILLION


def move_margin(
    engine: MarginBook, account: bytes, command: AddMargin | RemoveMargin
) -> PositionChanged | Refusal:
    clearing, ledger = engine.clearing, engine.ledger
    position = clearing.position(account, command.subaccount)
    if command.amount == 0:
        return Refusal(Code.BAD_PARAMETER, "The amount must be positive.")
    if position is None:
        return Refusal(Code.NO_POSITION)
    if position.bankrupt:
        return Refusal(Code.LIQUIDATED)
    change = command.amount
    if isinstance(command, RemoveMargin):
        change = -change
        if code := _check_removal(engine, position.changed(margin=change)):
            return Refusal(code)
    funds = ledger.balance(account, Slot(command.subaccount))
    ledger.assume_funds(funds, change)
    ledger.change(funds, -change, 0)
    return clearing.store(position.changed(margin=change))


def fund_insurance(engine: MarginBook, account: bytes, amount: int) -> InsuranceFunded | Refusal:
    if amount == 0:
        return Refusal(Code.BAD_PARAMETER, "The amount must be positive.")
    if not engine.listed:
        return Refusal(Code.MARKET_PAUSED, "The market has been settled.")
    ledger = engine.ledger
    ledger.assume_funds(ledger.balance(account, Slot(0)), amount)
    ledger.credit(account, Slot(0), -amount)
    engine.clearing.add_insurance(amount)
    event = InsuranceFunded(account, amount)
    engine.context.events.append(event)
    return event


def collect_auction_pool(engine: MarginBook, account: bytes) -> AuctionPoolCollected:
    event = AuctionPoolCollected(account, engine.clearing.auction_pool)
    engine.ledger.credit(account, Slot(0), event.amount)
    engine.clearing.auction_pool = 0
    engine.context.events.append(event)
    return event


def _check_removal(engine: MarginBook, left: Position) -> Code | None:
    """Margin leaves only while a liquidation could follow. Profit counts as zero."""
    index, ratio = engine.clearing.index, engine.clearing.spec.initial_margin
    if engine.is_halted():
        return Code.MARKET_PAUSED
    if not engine.clearing.is_fresh():
        return Code.STALE_INDEX
    if min(left.margin, left.equity(index)) * MILLION < left.contracts * index * ratio:
        return Code.INSUFFICIENT_MARGIN_FOR_INDEX_PRICE
    if left.margin * MILLION < left.cost * ratio:
        return Code.INSUFFICIENT_MARGIN_FOR_CONTRACT_PRICE
    return None
