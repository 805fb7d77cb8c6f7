"""Funding: at the end of each epoch, longs and shorts pay each other what the risk model says."""

from typing import Final

from msgspec.structs import replace

from tidebook.actors.states import FundingState
from tidebook.messages.units import MILLION, divide_towards_zero

SCALE: Final = 10**18
"""Of premiums, and of payments before they are rounded to atoms."""
_CAP_PER_HOUR: Final = 625
"""In millionths of the index."""


def with_sample(epoch: FundingState, premium: int, began_ms: int, now_ms: int) -> FundingState:
    """A sample stands for the time since the one before, or since the epoch began."""
    lasted_ms = max(now_ms - max(epoch.sampled_at_ms, began_ms), 0)
    return replace(epoch, sampled=epoch.sampled + premium * lasted_ms, sampled_at_ms=now_ms)


def after_epoch(epoch: FundingState, owed: int, interval_s: int, index: int) -> FundingState:
    """The payment rounds towards zero, and the rest is carried."""
    cap = index * _CAP_PER_HOUR * interval_s * SCALE // (MILLION * 3_600)
    owed = max(-cap, min(owed, cap)) + epoch.carry
    payment = divide_towards_zero(owed, SCALE)
    return FundingState(epoch.cumulative + payment, payment, owed - payment * SCALE)


def begun_anew(epoch: FundingState, now_ms: int) -> FundingState:
    """With nothing counted so far."""
    return FundingState(epoch.cumulative, epoch.last, epoch.carry, sampled_at_ms=now_ms)


def epoch_end_ms(now_ms: int, interval_s: int) -> int:
    """Epochs end at whole multiples of the interval in Unix time."""
    interval_ms = interval_s * 1000
    return (now_ms // interval_ms + 1) * interval_ms
