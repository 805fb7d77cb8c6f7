"""What an account may ask of one actor, beyond the rules: how fast, and how much to remember.

A request past a quota never reaches the journal, so replay does not depend on any of this.
"""

import heapq
from collections import Counter
from typing import Final

from tidebook.actors.actor import Actor
from tidebook.actors.ftoken import FToken
from tidebook.actors.perpetual.perpetual import Perpetual
from tidebook.messages import limits
from tidebook.messages.codes import Code
from tidebook.messages.envelope import Request
from tidebook.messages.orders import only_cancels
from tidebook.messages.outcomes import Refusal
from tidebook.messages.signed_orders import CancelSignedOrder
from tidebook.messages.tokens import Transfer, TransferFrom
from tidebook.node.hosting.rate_limiter import RateLimiter

_BURST_S: Final = 2
_DUST_DECIMALS: Final = 6
"""Dust is a millionth of a token or less, or one atom if that is not a whole token."""
_LEAST_BURST: Final = 1 + limits.MAX_FRAME_BYTES // limits.REQUEST_BYTES
_CANCELS: Final = Refusal(
    Code.LIMIT_REACHED,
    "The market remembers no more cancelled signed orders for an account with these funds."
    " Deposit more, or raise the nonce, which cancels them all.",
)
_DUST: Final = Refusal(
    Code.LIMIT_REACHED, "A wallet with so little can now only pay a wallet that holds something."
)


def is_cancel(command: object) -> bool:
    """Such a command has twice the room, in an actor's queue and in an account's rate."""
    return only_cancels(command) or isinstance(command, CancelSignedOrder)


class Quotas:
    def __init__(self, requests_per_second: int) -> None:
        burst = max(_BURST_S * requests_per_second, _LEAST_BURST)
        self._rate = RateLimiter[bytes](requests_per_second, burst)
        self._cancels: Counter[bytes] = Counter()
        self._expiries: list[tuple[int, bytes]] = []
        self._dust_wallets = 0

    def is_too_fast(self, request: Request, payload_bytes: int, clock_ms: int) -> bool:
        room = 2 if is_cancel(request.command) else 1
        cost = 1 + payload_bytes // limits.REQUEST_BYTES
        return not self._rate.take(request.account, cost, clock_ms / 1000, room)

    def take_memory(self, actor: Actor, request: Request) -> Refusal | None:
        """For the two requests with which the smallest funds could make state without end."""
        command = request.command
        if isinstance(command, CancelSignedOrder) and isinstance(actor, Perpetual):
            return self._remember_cancel(actor, request.account, command)
        if isinstance(command, Transfer | TransferFrom) and isinstance(actor, FToken):
            return self._open_wallet(actor, request.account, command)
        return None

    def _remember_cancel(
        self, market: Perpetual, account: bytes, command: CancelSignedOrder
    ) -> Refusal | None:
        expiries, cancels = self._expiries, self._cancels
        while expiries and expiries[0][0] <= market.context.now_ms:
            _, freed = heapq.heappop(expiries)
            cancels[freed] -= 1
            if not cancels[freed]:
                del cancels[freed]
        expires_at_ms = market.signed.remembered_until(account, command.order)
        if expires_at_ms is None:
            return None
        if cancels[account] >= limits.SIGNED_CANCELS and cancels[account] >= min(
            _cancels_paid_for(market, account), limits.MAX_SIGNED_CANCELS
        ):
            return _CANCELS
        cancels[account] += 1
        heapq.heappush(expiries, (expires_at_ms, account))
        return None

    def _open_wallet(
        self, token: FToken, account: bytes, command: Transfer | TransferFrom
    ) -> Refusal | None:
        """Dust that moves from key to key makes each a participant that can leave state behind."""
        owner = command.owner if isinstance(command, TransferFrom) else account
        decimals = token.spec.decimals
        dust = 10 ** max(0, decimals - _DUST_DECIMALS) if decimals else 0
        held = token.wallets.get(owner, 0)
        if token.context.registry.dev or command.to in token.wallets or held > dust:
            return None
        # One that will be refused must not use up what all share.
        if isinstance(command, TransferFrom):
            held = min(held, token.allowances.get(owner, {}).get(account, 0))
        if not 0 < command.amount <= held:
            return None
        if self._dust_wallets >= limits.MAX_DUST_WALLETS:
            return _DUST
        self._dust_wallets += 1
        return None


def _cancels_paid_for(market: Perpetual, account: bytes) -> int:
    balances = market.engine.ledger.balances_of(account).values()
    atoms = sum(balance.free + balance.locked for balance in balances)
    atoms += sum(max(0, position.margin) for position in market.clearing.positions.of(account))
    return limits.SIGNED_CANCELS + limits.SIGNED_CANCELS * atoms // int(
        10**market.clearing.spec.decimals
    )
