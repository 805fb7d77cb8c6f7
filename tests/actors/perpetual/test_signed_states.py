"""The status of a signed order, its signature, and cancelling it."""

from typing import get_args

import pytest

from tests.actors.perpetual.pit import BOT, FEES, HOUR_MS, Pit, shown, usd
from tests.harness import ALICE, BOB, CAROL, NETWORK_ID, pair
from tidebook.messages.addresses import FACTORY, market
from tidebook.messages.codes import Code
from tidebook.messages.envelope import order_hash
from tidebook.messages.factory import RaiseNonce, SetSigner
from tidebook.messages.markets import Rules
from tidebook.messages.signed_orders import (
    CancelSignedOrder,
    Fill,
    FillOrders,
    GetOrderStates,
    OrderState,
    SignedOrder,
    SignedOrderCanceled,
    SignedStatus,
)


def take(pit, signed, amount, account=CAROL):
    return pit.do(account, FillOrders([Fill(signed, amount, usd(50 * amount))]))


def test_each_of_the_eleven_statuses_outranks_those_after_it():
    pit = Pit()
    pit.given((ALICE, 10, 1000, 100), (BOB, -10, 1000, 1000))
    cancelled, filled = (pit.offer(BOB, "sell", 2, 100, 20) for _ in range(2))
    take(pit, cancelled, 1)
    take(pit, filled, 2)
    pit.do(BOB, CancelSignedOrder(cancelled))
    expired = pit.sign(ALICE, "buy", 1, 100, trigger=1, expires_at_ms=pit.wall_ms)
    orders = [
        SignedOrder(cancelled.terms, bytes(64)),
        cancelled,
        filled,
        expired,
        pit.sign(ALICE, "sell", 1, 50, kind="stop_loss", trigger=101),
        pit.sign(ALICE, "buy", 1, 100, kind="stop_limit_loss", trigger=99),
        pit.sign(ALICE, "sell", 11, 50),
        pit.sign(ALICE, "sell", 11, 50, 55),
        pit.sign(ALICE, "sell", 11, 50, 1000),
        pit.sign(ALICE, "buy", 1, 100, 10),
        pit.sign(ALICE, "sell", 1, 100, kind="close"),
    ]
    states = pit.ask(pit.market, GetOrderStates(orders)).states
    assert [state.status for state in states] == list(get_args(SignedStatus))
    assert [state.valid_signature for state in states] == [False] + [True] * 10
    assert [state.fillable for state in states] == [0] * 10 + [1]
    for signed, state in zip(orders[:-1], states, strict=False):
        refusal = take(pit, signed, 1)
        assert refusal.code is Code.ORDER_NOT_FILLABLE
        assert state.status in refusal.detail


@pytest.mark.parametrize(
    ("available", "status", "fillable", "cost"),
    [
        (100, "FILLABLE", 4, "80.6"),
        ("20.15", "FILLABLE", 1, "20.15"),
        ("20.149999", "UNFUNDED", 0, "0"),
        ("201.5", "FILLABLE", 10, "201.5"),
    ],
)
def test_an_underfunded_order_fills_as_far_as_its_funds_reach(available, status, fillable, cost):
    pit = Pit(rules=FEES)
    pit.deposit(ALICE, available)
    signed = pit.sign(ALICE, "buy", 10, 100, 200)
    assert pit.state_of(signed) == (status, 0, fillable)
    take(pit, signed, 10)
    assert pit.state_of(signed)[1] == fillable
    assert shown(usd(available) - usd(pit.free(ALICE))) == cost
    assert pit.drawn(ALICE) == str(available)


def test_an_underfunded_order_fills_in_whole_lots():
    pit = Pit(rules=Rules(1, lot=5))
    pit.deposit(ALICE, 190)
    assert pit.state_of(pit.sign(ALICE, "buy", 10, 100, 200)) == ("FILLABLE", 0, 5)


def test_a_status_can_be_asked_for_at_another_index():
    pit = Pit()
    signed = pit.offer(ALICE, "buy", 10, 100, 100)
    assert pit.state_of(signed, 101)[0] == "FILLABLE"
    assert pit.state_of(signed, 99)[0] == "INSUFFICIENT_MARGIN_FOR_INDEX_PRICE"


@pytest.mark.parametrize(
    ("amount", "price", "more"),
    [
        (0, 100, {}),
        (3, 100, {}),
        (2, "100.5", {}),
        (2, 0, {}),
        (2, 4, {}),
        (2, 100, {"kind": "close"}),
        (2, 100, {"position_id": 1}),
        (2, 100, {"key": BOB}),
        (2, 100, {"signer": BOB}),
        (2, 100, {"network": bytes(32)}),
        (2, 100, {"market": market("BTC/USD:USD")}),
    ],
)
def test_bad_terms_and_signatures_for_anything_else_are_invalid(amount, price, more):
    pit = Pit(rules=Rules(usd(1), lot=2, min_cost=usd(10)))
    signed = pit.offer(ALICE, "buy", amount, price, 100, **more)
    assert pit.state_of(signed) == ("INVALID", 0, 0)
    assert take(pit, signed, 2).code is Code.ORDER_NOT_FILLABLE


def test_bytes_that_are_no_order_are_invalid():
    pit, junk = Pit(), SignedOrder(b"\xc1", bytes(64))
    digest = order_hash(NETWORK_ID, pit.market, junk.terms)
    states = pit.ask(pit.market, GetOrderStates([junk])).states
    assert states == [OrderState(digest, "INVALID", 0, 0, False)]
    assert pit.do(ALICE, CancelSignedOrder(junk)).code is Code.MALFORMED


def test_a_pair_takes_no_signed_orders():
    pit = Pit(others=[pair(quote_decimals=6)])
    command = FillOrders([Fill(pit.offer(ALICE, "buy", 1, 100, 10), 1, usd(10))])
    assert pit.send(BOB, market("ETH/USD"), command).code is Code.UNSUPPORTED


def test_a_signer_keys_orders_are_valid_only_while_it_is_bound():
    pit, statuses = Pit(), []
    signed = pit.offer(ALICE, "buy", 1, 100, 10, signer=BOT)
    for bound in (True, False):
        pit.send(ALICE, FACTORY, SetSigner(BOT, bound))
        statuses.append(pit.state_of(signed)[0])
    pit.do(ALICE, CancelSignedOrder(signed))
    pit.send(ALICE, FACTORY, SetSigner(BOT, True))
    assert [*statuses, pit.state_of(signed)[0]] == ["FILLABLE", "INVALID", "CANCELLED"]


def test_only_the_maker_cancels_and_only_once():
    pit = Pit()
    signed = pit.offer(ALICE, "buy", 10, 100, 100)
    take(pit, signed, 3)
    assert pit.do(BOB, CancelSignedOrder(signed)).code is Code.NOT_ORDER_OWNER
    digest = order_hash(NETWORK_ID, pit.market, signed.terms)
    cancelled = SignedOrderCanceled(digest, ALICE, 0, "buy", usd(100), 3)
    assert pit.do(ALICE, CancelSignedOrder(signed)) == cancelled
    pit.restart()
    assert pit.do(ALICE, CancelSignedOrder(signed)).code is Code.ORDER_NOT_OPEN
    assert pit.state_of(signed) == ("CANCELLED", 3, 0)


def test_raising_the_nonce_cancels_lower_orders():
    pit = Pit()
    orders = [pit.offer(ALICE, "buy", 1, 100, 10, nonce=nonce) for nonce in (4, 5)]
    pit.send(ALICE, FACTORY, RaiseNonce(5))
    assert [pit.state_of(signed)[0] for signed in orders] == ["CANCELLED", "FILLABLE"]


def test_an_order_is_remembered_until_it_expires_and_no_longer():
    pit = Pit()
    signed = pit.offer(ALICE, "buy", 2, 100, 20)
    take(pit, signed, 2)
    pit.restart()
    pit.pass_time(HOUR_MS - 1)
    assert pit.state_of(signed) == ("FULLY_FILLED", 2, 0)
    pit.pass_time(1)
    assert pit.state_of(signed) == ("EXPIRED", 0, 0)
    assert pit.actors[pit.market].body().signed == []


def test_a_signed_stop_loss_trades_at_the_index_and_latches_at_its_first_fill():
    pit = Pit()
    pit.open(ALICE, BOB, 10, 100, 500, 500)
    stop = pit.sign(ALICE, "sell", 20, kind="stop_loss", trigger=95)
    pit.set_index(94)
    assert pit.state_of(stop) == ("FILLABLE", 0, 10)
    assert shown(take(pit, stop, 4).trades[0].price) == "94"
    pit.set_index(96)
    assert shown(take(pit, stop, 20).trades[0].cost) == "576"
    assert pit.holds(ALICE) is None


@pytest.mark.parametrize("named", [True, False])
def test_a_signed_closing_order_does_not_outlive_its_position(named):
    pit = Pit()
    pit.open(ALICE, BOB, 10, 100, 500, 500)
    position_id = pit.position(ALICE).id if named else 0
    close = pit.sign(ALICE, "sell", 20, 100, kind="close", position_id=position_id)
    assert pit.state_of(close) == ("FILLABLE", 0, 10)
    if not named:
        take(pit, close, 1)
    pit.buy(CAROL, 10, 100)
    pit.sell(ALICE, 10, kind="close")
    pit.open(ALICE, BOB, 10, 101, 500, 500)
    pit.restart()
    assert pit.state_of(close)[0] == "CANCELLED"
