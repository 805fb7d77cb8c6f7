"""An account's four balances at a pair.

An order with external funds is paid from the wallet, and its proceeds go straight back there. On
their way they have slots of their own, so that they never mix with the account's deposits.
"""

from typing import Final

from tidebook.actors.states import Slot

# These numbers are stored.
BASE: Final = Slot(0)
QUOTE: Final = Slot(1)
EXTERNAL_BASE: Final = Slot(2)
EXTERNAL_QUOTE: Final = Slot(3)


def base_slot(external: bool) -> Slot:
    return EXTERNAL_BASE if external else BASE


def quote_slot(external: bool) -> Slot:
    return EXTERNAL_QUOTE if external else QUOTE


def is_external(slot: Slot) -> bool:
    return slot in (EXTERNAL_BASE, EXTERNAL_QUOTE)


def holds_quote(slot: Slot) -> bool:
    return slot in (QUOTE, EXTERNAL_QUOTE)
