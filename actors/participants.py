"""A participant has funds, a position or a role. Only its requests reach a journal."""

from tidebook.actors.actor import Actor
from tidebook.messages.auctions import AuctionCommand
from tidebook.messages.catalog import Command
from tidebook.messages.codes import Code
from tidebook.messages.factory import AdminCommand
from tidebook.messages.markets import ConfigureMarket, MassCancel
from tidebook.messages.oracle import OracleCommand
from tidebook.messages.outcomes import Refusal
from tidebook.messages.perpetuals import CollectAuctionPool, ConfigurePerpetual
from tidebook.messages.tokens import Mint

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
    return actor.makes_participant(account)


def refuse_non_participant(actor: Actor, account: bytes, command: Command) -> Refusal | None:
    """The answer to an account that no actor knows. None if it may go on all the same."""
    if isinstance(command, _NEEDS_ROLE):
        return Refusal(Code.NOT_AUTHORIZED, "The account has no role.")
    if actor.takes_without_funds(account, command):
        return None
    return Refusal(Code.INSUFFICIENT_FUNDS, "The account holds no funds on this network.")
