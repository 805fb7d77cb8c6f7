"""Exactly-once messages between actors, over links that drop, repeat and reorder."""

from collections import deque

from tidebook.actors.invariants import require
from tidebook.actors.states import ChannelState, Followup, MailState
from tidebook.messages.catalog import Reply
from tidebook.messages.letters import Ack, Instruction, Letter, Outcome
from tidebook.messages.outcomes import Refusal


class Channel:
    """Both directions of the correspondence with one peer."""

    def __init__(self) -> None:
        self.sent = 0
        self.received = 0
        self.unacknowledged: deque[Letter] = deque()
        self.followups: dict[int, Followup] = {}


class MsgManager:
    """Numbers letters, keeps them until they are acknowledged, and remembers what they were for.

    Nothing here times out. A letter ends only with an explicit outcome.
    """

    def __init__(self, address: str) -> None:
        self.address = address
        self.channels: dict[str, Channel] = {}
        self.unsent: list[Letter] = []
        self._held: dict[bytes, tuple[int, Reply]] = {}

    def send(self, target: str, body: Instruction | Outcome, then: Followup | None = None) -> None:
        channel = self._channel(target)
        channel.sent += 1
        letter = Letter(self.address, target, channel.sent, body)
        channel.unacknowledged.append(letter)
        self.unsent.append(letter)
        if then is not None:
            channel.followups[channel.sent] = then

    def received_from(self, source: str) -> int:
        channel = self.channels.get(source)
        return channel.received if channel else 0

    def has_letter_to_itself(self) -> bool:
        """Whether one is on its way."""
        channel = self.channels.get(self.address)
        return channel is not None and channel.sent > channel.received

    def accept(self, letter: Letter) -> bool:
        """True for the next letter from its source. A repeat or an early one is not applied."""
        if letter.number != self.received_from(letter.source) + 1:
            return False
        self._channel(letter.source).received = letter.number
        return True

    def acknowledge(self, ack: Ack) -> None:
        channel = self._channel(ack.source)
        require(ack.number <= channel.sent, "a letter is sent before it is acknowledged")
        while channel.unacknowledged and channel.unacknowledged[0].number <= ack.number:
            channel.unacknowledged.popleft()

    def take_followup(self, peer: str, number: int) -> Followup | None:
        return self._channel(peer).followups.pop(number, None)

    def hold(self, request_id: bytes, reply: Reply, outcomes: int) -> None:
        """Keep a client's reply back until that many letters have had their outcome."""
        self._held[request_id] = (outcomes, reply)

    def release(self, request_id: bytes, instead: Refusal | None = None) -> Reply | None:
        """Count one outcome, and return the held reply after the last."""
        outcomes, reply = self._held.pop(request_id)
        if instead is not None:
            reply = instead
        if outcomes == 1:
            return reply
        self._held[request_id] = (outcomes - 1, reply)
        return None

    def is_waiting(self) -> bool:
        return bool(self._held) or any(channel.followups for channel in self.channels.values())

    def state(self) -> MailState:
        channels = [
            ChannelState(
                peer, c.sent, c.received, list(c.unacknowledged), list(c.followups.items())
            )
            for peer, c in sorted(self.channels.items())
        ]
        held = [(request_id, *self._held[request_id]) for request_id in sorted(self._held)]
        return MailState(channels, held)

    def restore(self, state: MailState) -> None:
        for stored in state.channels:
            channel = self._channel(stored.peer)
            channel.sent, channel.received = stored.sent, stored.received
            channel.unacknowledged = deque(stored.unacknowledged)
            channel.followups = dict(stored.followups)
        self._held = {request_id: (outcomes, reply) for request_id, outcomes, reply in state.held}

    def _channel(self, peer: str) -> Channel:
        if peer not in self.channels:
            self.channels[peer] = Channel()
        return self.channels[peer]
