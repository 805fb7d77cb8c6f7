"""A participant has funds, a position or a role. Only its requests reach a journal."""

from tidebook.actors.actor import Actor
from tidebook.actors.factory import Factory
from tidebook.actors.ftoken import FToken
from tidebook.actors.market.market import Market
from tidebook.actors.perpetual.perpetual import Perpetual
from tidebook.actors.states import RefundIfRefused
from tidebook.messages.auctions import AuctionCommand
from tidebook.messages.catalog import Command
from tidebook.messages.codes import Code
from tidebook.messages.factory import AdminCommand, SetSigner
from tidebook.messages.markets import ConfigureMarket, MassCancel
from tidebook.messages.oracle import OracleCommand
from tidebook.messages.outcomes import Refusal
from tidebook.messages.perpetuals import CollectAuctionPool, ConfigurePerpetual
from tidebook.messages.tokens import Approve, Mint, TransferFrom

_NEEDS_ROLE = (
    AdminCommand
    | AuctionCommand
    | OracleCommand
    | ConfigureMarket
    | MassCancel
    | ConfigurePerpetual
    | CollectAuctionPool
    | Mint
)


def is_participant(actor: Actor, account: bytes) -> bool:
    """As far as this one actor knows."""
    roles = actor.context.registry.roles
    if any((account, role) in roles for role in ("admin", "auction_admin", "feeder")):
        return True
    if isinstance(actor, FToken):
        return account in actor.wallets or account == actor.spec.minter
    if isinstance(actor, Perpetual) and actor.clearing.positions.of(account):
        return True
    if isinstance(actor, Market):
        balances = actor.engine.ledger.balances_of(account).values()
        return (
            account in actor.desk.parking.queues
            or any(b.free or b.locked for b in balances)
            or _is_being_paid(actor, account)
        )
    return False


def refuse_non_participant(actor: Actor, account: bytes, command: Command) -> Refusal | None:
    """The answer to an account that no actor knows. None if it may go on all the same."""
    if isinstance(command, _NEEDS_ROLE):
        return Refusal(Code.NOT_AUTHORIZED, "The account has no role.")
    if _needs_no_funds(actor, account, command):
        return None
    return Refusal(Code.INSUFFICIENT_FUNDS, "The account holds no funds on this network.")


def _is_being_paid(market: Market, account: bytes) -> bool:
    """A withdrawal on its way is neither at the market nor in the wallet."""
    return any(
        isinstance(followup, RefundIfRefused) and followup.account == account
        for channel in market.context.mail.channels.values()
        for followup in channel.followups.values()
    )


def _needs_no_funds(actor: Actor, account: bytes, command: Command) -> bool:
    """Spending another's allowance, or revoking a right before new funds come within its reach."""
    if isinstance(actor, FToken):
        if isinstance(command, TransferFrom):
            return account in actor.allowances.get(command.owner, {})
        if isinstance(command, Approve) and command.amount == 0:
            return command.spender in actor.allowances.get(account, {})
    if isinstance(actor, Factory) and isinstance(command, SetSigner) and not command.bound:
        return (account, command.key) in actor.context.registry.signers
    return False
