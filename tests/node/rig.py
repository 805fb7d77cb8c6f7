"""What the tests of a running node share: a small network, and a client that hides nothing."""

import itertools
import os
import time
from pathlib import Path

import zmq

from tidebook.clients import Key
from tidebook.messages import addresses, frames, limits
from tidebook.messages.catalog import REPLY
from tidebook.messages.codec import encode
from tidebook.messages.envelope import Request, seal
from tidebook.messages.keys import DEV_ADMIN
from tidebook.messages.markets import GetFunds, GetOpenOrders, PairSpec, Rules
from tidebook.messages.nodes import GetNetwork, GetStatus
from tidebook.messages.orders import PlaceOrder
from tidebook.messages.outcomes import Done, Refusal
from tidebook.messages.tokens import Approve, GetWallet
from tidebook.node.config import Config, TokenConfig
from tidebook.node.journal.sqlite import file_name

PATIENCE_S = 60
WEALTH = 10**12

# No decimals and no fees, so a cost is the price times the amount.
SMALL = Config(
    True,
    [TokenConfig("ETH", 0, WEALTH), TokenConfig("USD", 0, WEALTH)],
    [PairSpec("ETH", "USD", 0, 0, 0, Rules(tick=1))],
)
PAIR = addresses.market("ETH/USD")
ETH, USD = addresses.token("ETH"), addresses.token("USD")
ALICE, BOB, CAROL, DAVE, ADMIN = map(Key.dev, (0, 1, 2, 3, DEV_ADMIN))


def buy(amount, price, **terms):
    return PlaceOrder("buy", "limit", amount, price, **terms)


def sell(amount, price, **terms):
    return PlaceOrder("sell", "limit", amount, price, **terms)


def now_ms():
    return time.time_ns() // 1_000_000


def code_of(reply):
    """The name of a refusal's code, or None for any other reply."""
    return reply.code.name if isinstance(reply, Refusal) else None


def wait_for(condition):
    """Returns the condition's first true value."""
    deadline = time.monotonic() + PATIENCE_S
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never came to hold"
        time.sleep(0.01)
    return value


def journal_file(data, address):
    return Path(data, "node-0", "journal", file_name(address))


def index_file(data, address):
    return Path(data, "node-0", "index", file_name(address))


def log_of(net):
    return "".join(path.read_text(errors="replace") for path in net.data.glob("node-*/node.log"))


def frame_of(call_id, target, body):
    return encode(frames.Call(frames.PROTOCOL_VERSION, call_id, target, body))


class Line:
    """One connection to a node. It never retries, so each answer is the node's own."""

    def __init__(self, net, node=0, **options):
        self.socket = zmq.Context.instance().socket(zmq.DEALER)
        options = {"linger": 0, "sndhwm": 0, "rcvhwm": 0, "reconnect_ivl": 10, **options}
        for name, value in {**options, "rcvtimeo": PATIENCE_S * 1000}.items():
            setattr(self.socket, name, value)
        self.socket.connect(net.endpoints[node])
        self._ids = itertools.count(1)
        self._early = {}
        self.network_id = self.ask(addresses.NODE, GetNetwork()).network_id

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.socket.close()

    def sign(self, key, target, command, router=None, **fields):
        fields = {"account": key.public, "created_at_ms": now_ms(), "nonce": 0, **fields}
        request = Request(
            salt=os.urandom(8), command=command, router=router and router.public, **fields
        )
        return seal(self.network_id, target, request, key, router)

    def send(self, target, body):
        call_id = next(self._ids)
        self.socket.send(frame_of(call_id, target, body))
        return call_id

    def receive(self):
        answer = frames.ANSWER.decode(self.socket.recv())
        return answer.id, REPLY.decode(answer.reply)

    def reply_to(self, call_id):
        while call_id not in self._early:
            self._early.update([self.receive()])
        return self._early.pop(call_id)

    def ask(self, target, body):
        return self.reply_to(self.send(target, body))

    def ask_all(self, target, bodies):
        return [self.reply_to(call_id) for call_id in [self.send(target, b) for b in bodies]]

    def do(self, key, target, command, **fields):
        return self.ask(target, self.sign(key, target, command, **fields))

    def do_all(self, key, target, commands):
        return self.ask_all(target, (self.sign(key, target, command) for command in commands))

    def exchange(self, frame):
        """The id and the reply with which the node answers these bytes."""
        self.socket.send(frame)
        return self.receive()

    def approve(self, *keys):
        for key, token in itertools.product(keys, (ETH, USD)):
            assert (
                self.do(key, token, Approve(addresses.spender(PAIR), limits.MAX_AMOUNT)) == Done()
            )

    def actors(self):
        nodes = self.ask(addresses.NODE, GetStatus()).nodes
        return {actor.address: actor for node in nodes for actor in node.actors}

    def positions(self):
        """The length of each journal on this node, once no letter is on its way."""
        wait_for(lambda: not any(actor.letters for actor in self.actors().values()))
        return {address: actor.position for address, actor in self.actors().items()}

    def dollars(self, key):
        """In the wallet, free at the pair, and locked there."""
        funds = [f for f in self.ask(PAIR, GetFunds(key.public)).funds if f.token == "USD"]
        wallet = self.ask(USD, GetWallet(key.public)).balance
        return wallet, sum(f.free for f in funds), sum(f.locked for f in funds)

    def open_ids(self, key):
        return [order.id for order in self.ask(PAIR, GetOpenOrders(key.public)).orders]
