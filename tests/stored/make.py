"""Writes the two data folders of the present format: `python -m tests.stored.make`.

Run it once for each new format version. The folders of earlier versions are never made again.
"""

import sys
import tarfile
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from tidebook.clients import Client, Key, OutcomeUnknown
from tidebook.node import LocalNetwork
from tidebook.node.journal.records import FORMAT_VERSION

HERE = Path(__file__).parent
PAIR, PERPETUAL = "ETH/USDT", "ETH/USDT:USDT"
SIGNER = Key(bytes([7] * 32))
DECADES_S = 50 * 365 * 86_400


def trade(net):
    """Leaves resting orders, two positions that have paid funding, a stop and a signed order."""
    alice, bob, carol = net.client(0), net.client(1), net.client(2)
    alice.create_order(PAIR, "limit", "sell", "30", "2000", client_id="first")
    carol.create_order(PAIR, "limit", "sell", "5", "2000")
    bob.create_order(PAIR, "market", "buy", "20")
    bob.create_order(PAIR, "limit", "buy", "1", "1900")
    alice.bind_signer(SIGNER)
    alice.create_order(PERPETUAL, "limit", "sell", 12, "2012", margin="120")
    bob.create_order(PERPETUAL, "limit", "buy", 10, "2012", margin="50")
    bob.create_order(PERPETUAL, "market", "sell", 10, kind="stop_loss", trigger_price="1800")
    net.advance_time(3_600)
    carol.deposit(PERPETUAL, "USDT", "100")
    signed = carol.sign_order(PERPETUAL, "buy", 4, "2000", margin="40", expires_in=DECADES_S)
    net.client(3).fill_order(signed, 1, "10")
    return signed


def stop_cleanly(net):
    net.stop()


def kill_mid_flight(net):
    """The pair has asked for a deposit and sent a payout, and the tokens have seen neither."""
    net.client(3).approve("USDT", PAIR, "4000")
    bob, dave = (
        Client(net.endpoints[1], Key.dev(n), timeout=1, auto_approve=False) for n in (1, 3)
    )
    for client in bob, dave:
        client.fetch_market(PAIR)
        client.cancel_all_orders_after(PAIR, seconds=0)
    net.kill(0)
    with suppress(OutcomeUnknown):
        bob.withdraw(PAIR, "ETH", "19")
    with suppress(OutcomeUnknown):
        dave.create_order(PAIR, "limit", "buy", "2", "2000", client_id="parked")
    net.kill(1)


def without_owner(entry):
    if entry.name.endswith(("node.log", "lock", "-shm")) or "/index" in entry.name:
        return None
    return entry.replace(uid=0, gid=0, uname="", gname="", mtime=0, deep=False)


def main():
    for name, end in ("clean", stop_cleanly), ("killed", kill_mid_flight):
        archive = HERE / f"format-{FORMAT_VERSION}-{name}.tar.xz"
        if archive.exists():
            sys.exit(f"{archive.name} exists. What a release has stored is never written again.")
        with TemporaryDirectory() as folder:
            with LocalNetwork(HERE / "network.toml", nodes=2, data=folder) as net:
                Path(folder, "signed-order.bin").write_bytes(bytes(trade(net)))
                end(net)
            with tarfile.open(archive, "w:xz") as tar:
                tar.add(folder, "data", filter=without_owner)


if __name__ == "__main__":
    main()
