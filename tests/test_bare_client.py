"""A client written from docs/reference/protocol.md alone. The fixture supplies its node."""

import os
import time
from hashlib import sha256
from itertools import count

import msgpack
import zmq
from nacl.signing import SigningKey

MARKET = "market:ETH/USDT"


def pack(value):
    def big(n):
        return msgpack.ExtType(1, n.to_bytes((n.bit_length() + 7) // 8, "big"))

    return msgpack.packb(value, default=big)


def unpack(data):
    signs = {1: 1, 2: -1}
    return msgpack.unpackb(data, ext_hook=lambda kind, n: signs[kind] * int.from_bytes(n, "big"))


class BareClient:
    def __init__(self, socket):
        self.socket, self.ids = socket, count(1)
        self.key = SigningKey(sha256(b"tidebook/dev/0").digest())
        self.account = bytes(self.key.verify_key)
        _, self.network_id, _, _, self.feed_port, *_ = self.call("node", ["GetNetwork"])

    def call(self, target, body):
        call_id = next(self.ids)
        self.socket.send(pack([1, call_id, target, body]))
        answered, reply = unpack(self.socket.recv())
        assert answered == call_id
        return unpack(reply)

    def sign(self, target, command, age_ms=0):
        now_ms = time.time_ns() // 10**6 - age_ms
        payload = pack(["Request", self.account, now_ms, 0, os.urandom(8), command])
        prefix = b"tidebook/request/1\0" + self.network_id + len(target).to_bytes(2, "big")
        digest = sha256(prefix + target.encode() + payload).digest()
        return ["Signed", payload, self.key.sign(digest).signature]


def test_an_order_placed_with_only_zeromq_msgpack_and_ed25519(tidebook):
    endpoint = tidebook.endpoints[0]
    with (
        zmq.Context() as context,
        context.socket(zmq.DEALER) as socket,
        context.socket(zmq.SUB) as feed,
    ):
        socket.linger, socket.rcvtimeo = 0, 60_000
        socket.connect(endpoint)
        client = BareClient(socket)
        spec = client.call(MARKET, ["GetMarket"])[1]
        base_decimals, quote_decimals, price_decimals = spec[3:6]
        head = client.call(MARKET, ["GetEvents"])[2]

        spender = sha256(b"tidebook/actor/1\0" + MARKET.encode()).digest()
        approval = client.sign("token:USDT", ["Approve", spender, 40_000 * 10**quote_decimals])
        assert client.call("token:USDT", approval) == ["Done"]
        amount, price = 20 * 10**base_decimals, 2_000 * 10**price_decimals
        command = ["PlaceOrder", "buy", "limit", amount, price]
        signed = client.sign(MARKET, command)
        order = client.call(MARKET, signed)
        assert amount > 2**64
        assert order[:3] == ["OrderChanged", 1, client.account]
        assert (order[7], order[8], order[12]) == (price, amount, "new")
        assert client.call(MARKET, signed) == order
        assert client.call(MARKET, client.sign(MARKET, command, 61_000))[:2] == ["Refusal", 3]
        assert client.call(MARKET, ["GetBook", 5])[1:3] == [[[price, amount]], []]

        batches = client.call(MARKET, ["GetEvents", head])[1]
        assert batches[0][1] == head + 1
        assert unpack(batches[-1][3])[-1] == order

        feed.subscribe(MARKET.encode() + b"\0")
        feed.connect(f"{endpoint.rpartition(':')[0]}:{client.feed_port}")
        # What is published while the subscriber connects is lost.
        while not feed.poll(20):
            client.call(MARKET, client.sign(MARKET, ["SetDeadManSwitch", 0]))
        topic, batch = feed.recv_multipart()
        assert topic == b"market:ETH/USDT\0"
        assert unpack(unpack(batch)[3]) == [["DeadManSwitchSet", client.account, 0]]
