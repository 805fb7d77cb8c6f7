"""One short way to each code that a Pair, the Factory or a token can give."""

import re
from pathlib import Path

import pytest

import tidebook.actors
from tests.actors.spot.floor import ROUTER_KEY, USD, buy, sell
from tests.harness import ADMIN, ALICE, BOB, Venue, pair
from tidebook.messages import addresses, limits
from tidebook.messages.auctions import MatchAuction, SetAuctionMode
from tidebook.messages.codes import Code
from tidebook.messages.factory import AdvanceTime, CreateMarket, RaiseNonce, RemovePair
from tidebook.messages.markets import ConfigureMarket, Deposit, GetOrder, MassCancel, Withdraw
from tidebook.messages.orders import CancelOrder, MarginOptions, ReplaceOrder, SetDeadManSwitch
from tidebook.messages.tokens import Mint


def bob(*commands, **signing):
    return lambda floor: [floor.do(BOB, command, **signing) for command in commands][-1]


def alice(command):
    return lambda floor: floor.do(ALICE, command)


def admin(command):
    return lambda floor: floor.do(ADMIN, command)


def rules(**changes):
    return admin(ConfigureMarket(**changes))


def factory(command, account=ADMIN):
    return lambda floor: floor.register(account, command)


def last_event(floor):
    return floor.take_events()[-1]


def faulty_token(floor):
    floor.hold(USD)
    reply = floor.start(BOB, Withdraw("USD"))
    floor.actors[USD].deliver(floor.letters.pop(), floor.wall_ms, faulty=True)
    floor.pass_time(0)
    return reply()


def busy(floor):
    floor.hold(floor.market)
    floor.register(ADMIN, RemovePair("ETH/USD"))
    return floor.register(ADMIN, RemovePair("ETH/USD"))


def real_network(_):
    return Venue(pair(), dev=False).send(ADMIN, addresses.FACTORY, AdvanceTime(1))


# Alice's asks 1 and 2 rest: 1.00 at 10 and 1.00 at 20. Bob has 100 USD at the pair.
WAYS = {
    Code.BUSY: [busy],
    Code.UNKNOWN_SYMBOL: [bob(Deposit("BTC", 1))],
    Code.UNSUPPORTED: [bob(buy(100, 1, options=MarginOptions()))],
    Code.INTERNAL_ERROR: [faulty_token],
    Code.NOT_AUTHORIZED: [bob(MatchAuction(1))],
    Code.NONCE_TOO_LOW: [factory(RaiseNonce(1), BOB), bob(buy(100, 1))],
    Code.INSUFFICIENT_FUNDS: [bob(buy(10**12, 1))],
    Code.FOK_NOT_FILLED: [bob(buy(200, 10, "FOK"))],
    Code.MARKET_PAUSED: [rules(paused=True), bob(buy(100, 1))],
    Code.NEW_ORDERS_PAUSED: [rules(new_orders_paused=True), bob(buy(100, 1))],
    Code.UNKNOWN_ROUTER: [bob(buy(100, 1), router=ALICE)],
    Code.BAD_PARAMETER: [bob(Deposit("USD", 0))],
    Code.LIMIT_REACHED: [lambda floor: floor.send(ADMIN, USD, Mint(BOB, limits.MAX_AMOUNT))],
    Code.ALREADY_EXISTS: [factory(CreateMarket(pair(2, 0)))],
    Code.BOOK_NOT_EMPTY: [factory(RemovePair("ETH/USD"))],
    Code.MARKET_NOT_PAUSED: [admin(MassCancel("sell", 1))],
    Code.WRONG_AUCTION_MODE: [admin(MatchAuction(1))],
    Code.BOOK_CROSSED: [
        admin(SetAuctionMode("OPEN")),
        bob(buy(100, 10)),
        admin(SetAuctionMode("OFF")),
    ],
    Code.WITHDRAWAL_LOCKED: [admin(SetAuctionMode("OPEN")), bob(Withdraw("ETH"))],
    Code.DEV_ONLY: [real_network],
    Code.ORDER_TYPE_DISABLED: [rules(market_orders=False), bob(buy(100))],
    Code.AMOUNT_PRECISION: [bob(buy(0, 1))],
    Code.PRICE_PRECISION: [bob(buy(100, 0))],
    Code.DUPLICATE_CLIENT_ID: [bob(buy(100, 1, client_id="x"), buy(100, 1, client_id="x"))],
    Code.COST_TOO_SMALL: [bob(buy(99, 1))],
    Code.COST_TOO_LARGE: [rules(max_cost=1), bob(buy(100, 2))],
    Code.POST_ONLY_WOULD_TAKE: [bob(buy(100, 10, "PO"))],
    Code.POST_ONLY_MARKET: [rules(post_only=True), bob(buy(100, 1))],
    Code.MARKET_ORDER_IN_AUCTION: [admin(SetAuctionMode("OPEN")), bob(buy(100))],
    Code.NO_LIQUIDITY: [bob(sell(100))],
    Code.BAD_EXPIRY: [bob(buy(100, 1, expires_in_ms=1))],
    Code.MIN_RECEIVE_NOT_MET: [bob(buy(100, min_receive=101))],
    Code.FEE_TOO_HIGH: [rules(taker_fee=1), bob(buy(100, max_fee=0))],
    Code.ROUTER_REQUIRED: [bob(buy(100, router_fee=1))],
    Code.BAD_EXTERNAL_FUNDS: [bob(buy(100, external_funds=True), router=ROUTER_KEY)],
    Code.TOO_MANY_ORDERS: [rules(max_open_orders=2), alice(sell(100, 30))],
    Code.ORDER_NOT_OPEN: [bob(CancelOrder(3))],
    Code.NOT_ORDER_OWNER: [bob(CancelOrder(1))],
    Code.ORDER_NOT_FOUND: [lambda floor: floor.read(GetOrder(3))],
    Code.SELF_TRADE: [alice(buy(100, 10))],
    Code.ADMIN_CANCEL: [rules(paused=True), admin(MassCancel("sell", 1)), last_event],
    Code.FILL_CAP: [bob(buy(200, 20, max_fills=1))],
    Code.SLIPPAGE: [bob(buy(200))],
    Code.DUST: [bob(buy(101, 10))],
    Code.BEST_LEVEL_ONLY: [bob(buy(200, 20, best_level_only=True))],
    Code.DEAD_MAN_SWITCH: [alice(SetDeadManSwitch(1)), lambda f: f.pass_time(1), last_event],
    Code.REPLACED: [alice(ReplaceOrder(1, 100, 11)), lambda floor: floor.take_events()[-2]],
}


@pytest.mark.parametrize("code", WAYS, ids=lambda code: code.name)
def test_the_way_to_a_code(open_floor, code):
    floor = open_floor(2, 0)
    floor.add_router()
    floor.each(ALICE, sell(100, 10), sell(100, 20))
    floor.deposit(BOB, USD=100)
    outcome = [step(floor) for step in WAYS[code]][-1]
    assert (getattr(outcome, "code", None) or outcome.reason) == code


def test_every_code_in_the_spot_actors_has_a_way():
    folder = Path(tidebook.actors.__file__).parent
    patterns = ("actor.py", "factory.py", "ftoken.py", "registry.py", "market/*.py", "pair/*.py")
    source = "".join(path.read_text() for pattern in patterns for path in folder.glob(pattern))
    assert set(re.findall(r"\bCode\.([A-Z_]+)", source)) == {code.name for code in WAYS}
