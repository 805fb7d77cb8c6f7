"""Clients that send the same bytes until they are answered, and now and then afterwards."""

from tests.harness import NETWORK_ID
from tests.simulation.traffic import STRANGER
from tidebook.messages.catalog import REPLY
from tidebook.messages.codec import encode
from tidebook.messages.codes import Code
from tidebook.messages.envelope import REQUEST, Request, Signed, request_hash
from tidebook.messages.outcomes import Refusal
from tidebook.node.hosting.state_machine import Opened

NO_SIGNATURE = bytes(64)


class Call:
    """One request. `reply` is the first answer that ends its retries."""

    def __init__(self, cluster, target, request):
        payload = encode(request)
        self.target = target
        self.signed = Signed(payload, NO_SIGNATURE)
        self.opened = Opened(request_hash(NETWORK_ID, target, payload), REQUEST.decode(payload))
        self.is_participant = request.account != STRANGER
        self.reply = None
        self._cluster = cluster
        self._world = cluster.world

    def send(self, patience_ms=150):
        if self.reply is None:
            self._cluster.submit(self)
            self._world.after(patience_ms, self.send, min(2 * patience_ms, 2_000))

    def succeeded(self):
        return self.reply is not None and code_of(self.reply) is None

    def hear(self, encoded):
        reply, world = REPLY.decode(encoded), self._world
        if self.reply is not None or code_of(reply) is Code.UNAVAILABLE:
            return
        self.reply = reply
        world.note("reply heard", self.opened.id, reply)
        if world.strikes(0.15):
            wait_ms = world.between(1, 70_000 if world.chance(0.2) else 1_500)
            world.after(wait_ms, self._cluster.submit, self)


class Clients:
    def __init__(self, cluster):
        self.calls = []
        self._cluster = cluster

    def send(self, account, target, command, signer=None):
        world, number = self._cluster.world, len(self.calls)
        request = Request(account, world.wall_ms(), number, b"", command, signer)
        call = Call(self._cluster, target, request)
        world.note("request", call.opened.id, "from", account, "to", target, command)
        self.calls.append(call)
        call.send()
        return call

    def unanswered(self):
        return [call for call in self.calls if call.reply is None]


def code_of(reply):
    return reply.code if isinstance(reply, Refusal) else None
