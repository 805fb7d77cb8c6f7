"""What a release has stored opens, whole, in this one."""

import tarfile
from decimal import Decimal as D

import pytest

from tests.node.rig import wait_for
from tests.stored.make import HERE, PAIR, PERPETUAL, SIGNER
from tidebook.clients import SignedOrder
from tidebook.node import LocalNetwork
from tidebook.node.audit import audit
from tidebook.node.journal.records import FORMAT_VERSION
from tidebook.node.journal.sqlite import SqliteArchive

VERSIONS = range(1, FORMAT_VERSION + 1)


def unpack(version, name, folder):
    with tarfile.open(HERE / f"format-{version}-{name}.tar.xz") as tar:
        tar.extractall(folder, filter="data")
    return folder / "data"


def check_what_both_hold(net):
    alice, bob, carol = net.client(0), net.client(1), net.client(2)
    assert alice.fetch_order_book(PAIR).bids == [(1900, 1)]
    assert [(t.price, t.amount) for t in alice.fetch_trades(PAIR, limit=1, after=0)] == [(2000, 20)]
    assert alice.fetch_account().signers == [SIGNER.public.hex()]

    # A premium of 0.6% for an hour is 0.025% of a contract worth 20.
    long, short = bob.fetch_position(PERPETUAL), alice.fetch_position(PERPETUAL)
    assert (long.contracts, long.entry_price, long.margin) == (10, 2012, D("49.95"))
    assert (short.side, short.margin) == ("short", D("100.05"))
    assert [order.status for order in bob.fetch_open_orders(PERPETUAL)] == ["untriggered"]
    signed = SignedOrder.from_bytes((net.data / "signed-order.bin").read_bytes())
    [state] = carol.fetch_order_states([signed])
    assert (state.status, state.filled, state.fillable) == ("FILLABLE", 1, 3)

    # The older of the two asks still has its place.
    net.client(4).create_order(PAIR, "market", "buy", "1")
    assert alice.fetch_trades(PAIR)[-1].maker.client_id == "first"
    assert net.audit().faults == []


@pytest.mark.parametrize("version", VERSIONS)
@pytest.mark.parametrize("name", ["clean", "killed"])
def test_every_record_replays_to_the_stored_events(version, name, tmp_path):
    report = audit(SqliteArchive(*unpack(version, name, tmp_path).glob("node-*")))
    assert report.faults == []
    assert report.supply == {"ETH": "10000", "USDT": "10000500"}


@pytest.mark.parametrize("version", VERSIONS)
def test_a_folder_that_was_stopped_cleanly_opens(version, tmp_path):
    with LocalNetwork(data=unpack(version, "clean", tmp_path)) as net:
        assert net.client(1).fetch_balance()["ETH"].free == D("19.96")
        assert net.client(1).fetch_order_book(PAIR).asks == [(2000, 15)]
        assert net.client(0).fetch_balance()["USDT"].free == D("39960")
        check_what_both_hold(net)


@pytest.mark.parametrize("version", VERSIONS)
def test_a_folder_that_was_killed_mid_flight_finishes_its_transfers(version, tmp_path):
    data = unpack(version, "killed", tmp_path)
    with LocalNetwork(data=data) as net:
        bob, dave = net.client(1), net.client(3)
        wait_for(lambda: dave.fetch_order(None, PAIR, client_id="parked").status == "filled")
        wait_for(lambda: bob.fetch_balance()["ETH"].wallet == 1019)
        assert bob.fetch_balance()["ETH"].free == D("0.96")
        assert dave.fetch_balance()["ETH"].free == D("1.996")
        assert bob.fetch_order_book(PAIR).asks == [(2000, 13)]
        assert net.client(0).fetch_balance()["USDT"].free == D("43956")
        check_what_both_hold(net)
