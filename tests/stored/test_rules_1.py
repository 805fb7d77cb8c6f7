"""A network that ran under rules 1 opens as its users left it, and trades on under today's."""

import json
import tarfile
from collections import Counter
from decimal import Decimal as D
from pathlib import Path

import pytest

from tests.node.rig import wait_for
from tests.stored.rules_1 import stage
from tests.stored.rules_1.stage import AUCTION, LONG, PAIR, PAUSED, PERPETUAL, SHORT, SLOW
from tidebook.clients import Key, Rejected, SignedOrder
from tidebook.messages.limits import MAX_REDUCE_ONLY_ORDERS
from tidebook.node import LocalNetwork
from tidebook.node.operating.restore import restore

ARCHIVES = Path(stage.__file__).parent


@pytest.fixture(scope="module", params=["embedded", "replicated"])
def archive(request, tmp_path_factory):
    """Unpacked once, since each test changes only its own part."""
    folder = tmp_path_factory.mktemp(request.param)
    with tarfile.open(ARCHIVES / f"{request.param}.tar.xz", "r|xz") as tar:
        tar.extractall(folder, filter="data")
    return folder


@pytest.mark.parametrize("stored", ["clean", "killed", "backup"])
def test_a_network_of_rules_1_opens_as_it_was_and_trades_on(archive, stored, tmp_path):
    recorded = json.loads((archive / "seen.json").read_text())
    signed = {
        name: SignedOrder.from_bytes(bytes.fromhex(data))
        for name, data in json.loads((archive / "signed.json").read_text()).items()
    }
    data = archive / stored
    if stored == "backup":
        data = tmp_path / "restored"
        assert restore(archive / "backup", data).faults == []
    elif (data / "nats").exists():
        pytest.importorskip("nats")
    elif stored == "killed":
        # Before any node has run, the audit itself must deliver what is in flight.
        assert LocalNetwork(data=data).audit().faults == []

    with LocalNetwork(data=data) as net:
        if stored == "killed":
            wait_for_what_was_in_flight(net)
        compare(stage.seen(net.admin(), signed), as_rules_2_show(recorded))

        for d in LONG, SHORT:
            the_stop_fills_before_a_liquidation_and_the_entry_fires(net, d)
            oversized_exits_and_a_close_with_margin_fill(net, d)
        a_position_with_too_many_exits_gets_no_more_and_all_fill(net)
        signed_orders_of_the_release_live_on(net, signed)
        the_paused_market_ignores_a_wrong_index_and_resumes(net)
        prices_far_apart_move_no_index(net)
        resting_orders_are_spared_a_raised_fee(net)
        the_auction_keeps_its_orders_and_ends(net)

        if stored != "backup":
            restart_the_markets(net, kill=stored == "killed")
        assert net.audit().faults == []


def restart_the_markets(net, kill):
    """After a kill they replay both versions of the rules. Otherwise they load a new snapshot."""
    before = holdings(net.admin())
    if kill:
        net.kill(1)
    net.restart(1)
    assert holdings(net.admin()) == before


def wait_for_what_was_in_flight(net):
    traveller = net.client(stage.TRAVELLER)
    wait_for(lambda: [o.status for o in traveller.fetch_open_orders(PERPETUAL)] == ["untriggered"])
    # The Oracle's letters arrive in order, so this returns after the two that were on their way.
    net.set_index(SLOW)
    balance = traveller.fetch_balance()
    assert (balance["ETH"].wallet, balance["ETH"].free, balance["USDT"].total) == (2, 3, 1_000)


def holdings(client):
    return (
        client.fetch_positions(everyone=True),
        [client.fetch_balance(account=Key.dev(n)) for n in range(stage.ADMIN + 1)],
        [(book.bids, book.asks) for book in map(client.fetch_order_book, (PAIR, PERPETUAL))],
    )


# What users see at the opening.


def as_rules_2_show(recorded):
    """The only two differences: exits that the book hides, and an expiry that is too far."""
    expected = dict(recorded)
    for symbol in stage.PERPETUALS:
        for side, name, closes in ("buy", "bids", "short"), ("sell", "asks", "long"):
            shown, levels = list(shown_orders(recorded, symbol, side, closes)), Counter()
            for order, amount in shown:
                levels[order["price"]] += amount
            expected[f"{symbol} {side} queue"] = [order["id"] for order, _ in shown]
            expected[f"{symbol} {name}"] = [[price, str(n)] for price, n in levels.items()]
    for unfilled in "signed unseen", "signed cancelled":
        expected[unfilled] = recorded[unfilled] | {"status": "INVALID", "fillable": "0"}
    return expected


def shown_orders(recorded, symbol, side, closes):
    """A position shows its first 200 exits, up to its size. No owner has two on a side here."""
    orders = {o["id"]: o for n in range(stage.ADMIN + 1) for o in recorded[f"{symbol} open {n}"]}
    positions = recorded[f"{symbol} positions"]
    left = {p["account"]: int(p["contracts"]) for p in positions if p["side"] == closes}
    exits = Counter()
    for order in map(orders.get, recorded[f"{symbol} {side} queue"]):
        owner, amount = order["account"], int(order["remaining"])
        if order["reduce_only"]:
            exits[owner] += 1
            amount = min(amount, left[owner]) if exits[owner] <= MAX_REDUCE_ONLY_ORDERS else 0
            left[owner] -= amount
        if amount:
            yield order, amount


def compare(found, expected, where=""):
    """A later release may show more fields."""
    if found == expected:
        return
    if isinstance(expected, dict):
        for key, value in expected.items():
            compare(found[key], value, f"{where}/{key}")
    elif isinstance(expected, list) and len(found) == len(expected):
        for place, value in enumerate(expected):
            compare(found[place], value, f"{where}/{place}")
    else:
        assert found == expected, where


# Today's rules, at work on what rules 1 left.


def refusal(method, *arguments, **options):
    with pytest.raises(Rejected) as raised:
        method(*arguments, **options)
    return raised.value.code


def open_order(client, side):
    [order] = [order for order in client.fetch_open_orders(PERPETUAL) if order.side == side]
    return order


def the_stop_fills_before_a_liquidation_and_the_entry_fires(net, d):
    """At this price the entry needs more margin than it locked."""
    maker, stopper, entrant = map(net.client, (stage.MAKER, stage.STOPPER, stage.ENTRANT))
    waiting = [open_order(client, d.closes) for client in (stopper, entrant)]
    own = {"subaccount": 10 + d.subaccount}
    maker.create_order(PERPETUAL, "limit", d.opens, 200, d(1885), **own)
    net.set_index(PERPETUAL, d(1890))
    fired = [maker.fetch_order(order.id, PERPETUAL) for order in waiting]
    assert [(order.status, order.cost) for order in fired] == [("filled", d(1885))] * 2
    assert stopper.fetch_position(PERPETUAL, subaccount=d.subaccount) is None

    [entered] = entrant.fetch_positions(PERPETUAL)
    maker.create_order(PERPETUAL, "limit", d.closes, 100, d(1890), reduce_only=True, **own)
    close = {"reduce_only": True, "subaccount": entered.subaccount}
    assert entrant.create_order(PERPETUAL, "market", d.opens, 100, **close).status == "filled"
    net.set_index(PERPETUAL, 2000)


def oversized_exits_and_a_close_with_margin_fill(net, d):
    other, oversized, closer = map(net.client, (stage.OTHER, stage.OVERSIZED, stage.CLOSER))
    book = other.fetch_order_book(PERPETUAL)
    levels = book.asks if d is LONG else book.bids
    assert levels[:3] == [(d(2290), 2), (d(2300), 3), (d(2350), 100)]

    own = {"subaccount": 10 + d.subaccount}
    assert other.create_order(PERPETUAL, "limit", d.opens, 45, d(2350), **own).status == "filled"
    assert oversized.fetch_position(PERPETUAL, subaccount=d.subaccount) is None
    assert d.closes not in {order.side for order in oversized.fetch_open_orders(PERPETUAL)}

    assert closer.fetch_position(PERPETUAL, subaccount=d.subaccount).contracts == 60
    closer.edit_order(open_order(closer, d.closes).id, PERPETUAL, 60, d(2400))
    assert closer.fetch_deposits(PERPETUAL, subaccount=d.subaccount)["USDT"][1] == 0
    closer.cancel_order(open_order(closer, d.closes).id, PERPETUAL)


def a_position_with_too_many_exits_gets_no_more_and_all_fill(net):
    crowd = net.client(stage.CROWD)
    another = PERPETUAL, "limit", "buy", 1, 1000
    assert refusal(crowd.create_order, *another, reduce_only=True) == "TOO_MANY_ORDERS"
    sell = {"symbol": PERPETUAL, "type": "limit", "side": "sell", "amount": 67, "price": 1000}
    net.client(stage.OTHER).create_orders([sell | {"subaccount": 20}] * 3)
    assert (crowd.fetch_position(PERPETUAL), crowd.fetch_open_orders(PERPETUAL)) == (None, [])


def signed_orders_of_the_release_live_on(net, signed):
    maker = net.client(stage.MAKER)
    net.client(stage.SIGNER).cancel_all_orders(PERPETUAL)
    assert maker.fill_order(signed["partly filled"], 10, 200).amount == 6
    assert refusal(maker.fill_order, signed["unseen"], 1, 20) == "BAD_EXPIRY"
    net.admin().configure_market(PERPETUAL, max_expiry=100 * stage.YEAR_S)
    assert maker.fill_order(signed["unseen"], 1, 20).amount == 1
    assert maker.fetch_order_states([signed["cancelled"]])[0].status == "CANCELLED"


def the_paused_market_ignores_a_wrong_index_and_resumes(net):
    admin = net.admin()
    assert net.client(stage.TRADER).withdraw(PAUSED, "USDT", 1) == 1
    index = admin.fetch_funding_rate(PAUSED).index_price
    before = admin.fetch_positions(PAUSED, everyone=True)
    for price in 1_000_000, index:
        net.set_index(PAUSED, price)
    assert admin.fetch_positions(PAUSED, everyone=True) == before
    admin.configure_market(PAUSED, paused=False)
    wait_for(lambda: not any(p.bankrupt for p in admin.fetch_positions(PAUSED, everyone=True)))


def prices_far_apart_move_no_index(net):
    admin = net.admin()
    admin.submit_prices({SLOW: 1_000})
    net.client(stage.MAKER).submit_prices({SLOW: 3_000_000})
    assert admin.fetch_funding_rate(SLOW).index_price == 2000
    assert net.client(stage.TRADER).fetch_position(SLOW).contracts == 100


def resting_orders_are_spared_a_raised_fee(net):
    trader, other = net.client(stage.TRADER), net.client(stage.OTHER)
    net.admin().configure_market(PAIR, maker_fee="0.999999")
    assert other.create_order(PAIR, "market", "buy", 2).status == "filled"
    fees = [trader.fetch_order(None, PAIR, client_id=name).fee for name in ("cheap", "dear")]
    # Rules 1 kept no rate with an order, so the 10% in force at the upgrade stands for both.
    assert fees == [200, 200]

    assert other.create_order(PAIR, "market", "sell", "0.01").filled == D("0.001")
    order = trader.create_order(PAIR, "limit", "buy", 1, 1900)
    assert refusal(trader.reduce_order, order.id, PAIR, "0.999") == "COST_TOO_SMALL"


def the_auction_keeps_its_orders_and_ends(net):
    admin, bidder = net.admin(), net.client(stage.BIDDER)
    bidder.cancel_all_orders_after(AUCTION, seconds="0.001")
    net.advance_time(1)
    assert admin.match_auction(AUCTION).volume == 0
    assert bidder.fetch_order(None, AUCTION, client_id="bid").status == "filled"
    assert admin.set_auction_mode(AUCTION, "OFF").mode == "OFF"
