"""Whether an account has anything to do with an actor. Only such accounts reach a journal."""

from tidebook.actors.actor import Actor
from tidebook.actors.ftoken import FToken
from tidebook.actors.market.market import Market
from tidebook.actors.perpetual.perpetual import Perpetual
from tidebook.messages.auctions import AuctionCommand
from tidebook.messages.catalog import Command
from tidebook.messages.codes import Code
from tidebook.messages.factory import AdminCommand
from tidebook.messages.markets import ConfigureMarket, MassCancel
from tidebook.messages.oracle import OracleCommand
from tidebook.messages.outcomes import Refusal
from tidebook.messages.perpetuals import CollectAuctionPool, ConfigurePerpetual
from tidebook.messages.tokens import Mint, TransferFrom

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


def has_stake(actor: Actor, account: bytes) -> bool:
    """Funds, a position or a role."""
    roles = actor.context.registry.roles
    if any((account, role) in roles for role in ("admin", "auction_admin", "feeder")):
        return True
    if isinstance(actor, FToken):
        return account in actor.wallets or account == actor.spec.minter
    if isinstance(actor, Perpetual) and actor.clearing.positions.of(account):
        return True
    if isinstance(actor, Market):
        balances = actor.engine.ledger.accounts.get(account, {}).values()
        return account in actor.desk.parking.queues or any(b.free or b.locked for b in balances)
    return False


def turn_away(actor: Actor, account: bytes, command: Command) -> Refusal | None:
    """The answer to an account with no stake anywhere. None if it spends another's allowance."""
    if isinstance(command, _NEEDS_ROLE):
        return Refusal(Code.NOT_AUTHORIZED, "The account has no role.")
    if (
        isinstance(command, TransferFrom)
        and isinstance(actor, FToken)
        and account in actor.allowances.get(command.owner, {})
    ):
        return None
    return Refusal(Code.INSUFFICIENT_FUNDS, "The account holds no funds on this network.")
