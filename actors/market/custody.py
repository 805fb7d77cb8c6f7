"""Moves funds between a market's ledger and the FTokens."""

from tidebook.actors.market.engine import Engine
from tidebook.actors.states import CreditDeposit, FundEntry, RefundIfRefused, Slot
from tidebook.messages import addresses
from tidebook.messages.catalog import Reply
from tidebook.messages.codes import Code
from tidebook.messages.letters import Pay, Pull
from tidebook.messages.markets import Deposit, Deposited, Withdraw, Withdrawn
from tidebook.messages.outcomes import Refusal


class Custody:
    """Credits after the token has confirmed, and debits before it is asked."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._context = engine.context

    def slot_for(self, command: Deposit | Withdraw) -> Slot | Refusal:
        slot = self._engine.slot_of(command.token, command.subaccount)
        if slot is None:
            detail = f"This market does not hold {command.token} in that subaccount."
            return Refusal(Code.UNKNOWN_SYMBOL, detail)
        if command.amount == 0:
            return Refusal(Code.BAD_PARAMETER, "The amount must be positive.")
        return slot

    def pull(self, deposit: CreditDeposit | FundEntry) -> None:
        token = addresses.token(self._engine.token_of(deposit.slot))
        self._context.mail.send(token, Pull(deposit.account, deposit.amount), deposit)

    def credit(self, account: bytes, slot: Slot, amount: int) -> None:
        engine = self._engine
        engine.ledger.credit(account, slot, amount)
        engine.deposited(account, slot)
        token, subaccount = engine.token_of(slot), engine.subaccount_of(slot)
        self._context.events.append(Deposited(account, token, amount, subaccount))

    def withdraw(self, request_id: bytes, account: bytes, command: Withdraw) -> Reply | None:
        """None once the transfer is on its way, as the reply waits for it."""
        slot = self.slot_for(command)
        if isinstance(slot, Refusal):
            return slot
        if refusal := self._engine.check_withdrawal(slot):
            return refusal
        free = self._engine.ledger.balance(account, slot).free
        amount = free if command.amount is None else command.amount
        if amount > free:
            return Refusal(Code.INSUFFICIENT_FUNDS, "Less than that is free at this market.")
        if amount == 0:
            return Withdrawn(account, command.token, 0, command.subaccount)
        self._context.mail.hold(request_id, self._pay(request_id, account, slot, amount, True), 1)
        return None

    def pay_back(self, request_id: bytes, account: bytes, reply: Reply) -> Reply | None:
        """Send an external order's proceeds and change to the wallet, before its reply."""
        payments = self._engine.release_external_funds(account)
        if not payments:
            return reply
        for slot, amount in payments:
            self._pay(request_id, account, slot, amount, False)
        self._context.mail.hold(request_id, reply, len(payments))
        return None

    def paid(self, payment: RefundIfRefused, refusal: Refusal | None) -> None:
        if refusal is not None:
            self.credit(payment.account, payment.slot, payment.amount)
        self._context.confirm(payment.request_id, refusal if payment.report else None)

    def is_paying(self, account: bytes) -> bool:
        """A withdrawal on its way is neither at the market nor in the wallet."""
        return any(
            isinstance(followup, RefundIfRefused) and followup.account == account
            for channel in self._context.mail.channels.values()
            for followup in channel.followups.values()
        )

    def _pay(
        self, request_id: bytes, account: bytes, slot: Slot, amount: int, report: bool
    ) -> Withdrawn:
        engine, token = self._engine, self._engine.token_of(slot)
        engine.ledger.credit(account, slot, -amount)
        then = RefundIfRefused(request_id, account, slot, amount, report)
        self._context.mail.send(addresses.token(token), Pay(account, amount), then)
        event = Withdrawn(account, token, amount, engine.subaccount_of(slot))
        self._context.events.append(event)
        return event
