"""Funding: longs and shorts pay each other for the epoch's average premium over the index."""

from typing import Final

from msgspec.structs import replace

from tidebook.actors.states import FundingState
from tidebook.messages.units import MILLION, divide_towards_zero

_SCALE: Final = 10**18
_CAP_PER_HOUR: Final = 625
"""In millionths of the index."""


def with_trade(state: FundingState, contracts: int, price: int, index: int) -> FundingState:
    return replace(
        state,
        notional=state.notional + contracts * price,
        contracts=state.contracts + contracts,
        premium=state.premium + divide_towards_zero(contracts * (price - index) * _SCALE, index),
    )


def after_epoch(state: FundingState, interval_s: int, index: int) -> FundingState:
    """The payment rounds towards zero, and the rest is carried. No trades, no payment."""
    if state.contracts == 0:
        return FundingState(state.cumulative, 0, state.carry)
    owed = divide_towards_zero(state.premium * interval_s * index, state.contracts * 86_400)
    cap = index * _CAP_PER_HOUR * interval_s * _SCALE // (MILLION * 3_600)
    owed = max(-cap, min(owed, cap)) + state.carry
    payment = divide_towards_zero(owed, _SCALE)
    return FundingState(state.cumulative + payment, payment, owed - payment * _SCALE)


def epoch_end_ms(now_ms: int, interval_s: int) -> int:
    """Epochs end at whole multiples of the interval in Unix time."""
    interval_ms = interval_s * 1000
    return (now_ms // interval_ms + 1) * interval_ms
