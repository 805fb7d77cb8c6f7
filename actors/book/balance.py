"""The funds that back orders."""


class Balance:
    """What one account holds in one slot of a market: a token of a pair, or a subaccount."""

    __slots__ = ("account", "free", "locked", "slot")

    def __init__(self, account: bytes, slot: int) -> None:
        self.account = account
        self.slot = slot
        self.free = 0
        self.locked = 0
