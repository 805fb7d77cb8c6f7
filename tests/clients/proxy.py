"""Stands between a client and one node of a test's network, and loses what it is told to."""

import threading

import zmq
from msgspec.structs import replace

from tidebook.clients import Client, Prepared
from tidebook.messages import frames
from tidebook.messages.catalog import REPLY
from tidebook.messages.codec import encode
from tidebook.messages.nodes import GetNetwork, NetworkInfo


class LossyProxy:
    """`lose_answer(reply)` and `lose_publication(batch)` decide. `lost` counts."""

    def __init__(self, endpoint):
        self.lose_answer = self.lose_publication = lambda message: False
        self.lost = 0
        with Client(endpoint) as client:
            feed_port = client.send(Prepared("node", GetNetwork())).feed_port
        self.upstream = endpoint
        self._context = zmq.Context()
        self._context.linger = 0
        self._front, self._publisher = map(self._context.socket, (zmq.ROUTER, zmq.PUB))
        self.endpoint = f"tcp://127.0.0.1:{self._front.bind_to_random_port('tcp://127.0.0.1')}"
        self._feed_port = self._publisher.bind_to_random_port("tcp://127.0.0.1")
        self._subscriber = self._context.socket(zmq.SUB)
        self._subscriber.subscribe(b"")
        self._subscriber.connect(f"tcp://127.0.0.1:{feed_port}")
        self._stopping = False
        self._thread = threading.Thread(target=self._run)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *exception):
        self._stopping = True
        self._thread.join()
        self._context.destroy()

    def _run(self):
        self._links = {}
        while not self._stopping:
            sockets = [self._front, self._subscriber, *self._links.values()]
            ready = zmq.select(sockets, [], [], 0.02)[0]
            if self._front in ready:
                caller, frame = self._front.recv_multipart()
                if caller not in self._links:
                    self._links[caller] = self._context.socket(zmq.DEALER)
                    self._links[caller].connect(self.upstream)
                self._links[caller].send(frame)
            if self._subscriber in ready:
                topic, data = self._subscriber.recv_multipart()
                if self._passes(self.lose_publication, frames.EVENT_BATCH.decode(data)):
                    self._publisher.send_multipart([topic, data])
            for caller, link in self._links.items():
                if link in ready:
                    self._answer(caller, frames.ANSWER.decode(link.recv()))

    def _answer(self, caller, answer):
        reply = REPLY.decode(answer.reply)
        if isinstance(reply, NetworkInfo):
            reply = replace(reply, feed_port=self._feed_port)
        if self._passes(self.lose_answer, reply):
            self._front.send_multipart([caller, encode(replace(answer, reply=encode(reply)))])

    def _passes(self, lose, message):
        losing = lose(message)
        self.lost += losing
        return not losing
