"""Letters bear no signature, so what each actor records is compared with what its peer sent."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from hashlib import sha256
from itertools import islice

from msgspec.structs import replace

from tidebook.actors.msg_manager import Channel, MsgManager
from tidebook.messages import addresses
from tidebook.messages.codec import encode
from tidebook.messages.letters import GENESIS_SOURCE, Ack, Genesis, Letter, Outcome
from tidebook.messages.outcomes import Refusal
from tidebook.node.audit.forgeries import Forgeries
from tidebook.node.hosting.state_machine import StateMachine, letter_in
from tidebook.node.journal.interface import JournalReader, damaged
from tidebook.node.journal.records import NO_HASH, Commit, Delivered, record_at


class _Digest:
    """Of the first `count` letters that went one way between two actors."""

    def __init__(self) -> None:
        self.count = 0
        self.hash = NO_HASH

    def add(self, letters: list[Letter]) -> None:
        self.count += len(letters)
        self.hash = self.hash_with(letters)

    def hash_with(self, letters: Iterable[Letter]) -> bytes:
        digest = self.hash
        for letter in letters:
            digest = sha256(digest + _content(letter)).digest()
        return digest


class Letters:
    """Those of one actor. It keeps a digest for each peer and direction, and no letter."""

    def __init__(self, machine: StateMachine, journal: JournalReader, forgeries: Forgeries) -> None:
        self._machine = machine
        self._journal = journal
        self._forgeries = forgeries
        self._sent: defaultdict[str, _Digest] = defaultdict(_Digest)
        self._received: defaultdict[str, _Digest] = defaultdict(_Digest)
        self._unseen: set[str] = set()
        """Peers with a letter that was acknowledged away before it could enter the digest."""

    @property
    def sources(self) -> list[str]:
        return [source for source, digest in self._received.items() if digest.count]

    def check(self, commit: Commit, mail: MsgManager) -> None:
        """Once the record has replayed. `mail` is as the record left it."""
        for index, stored in enumerate(commit.inputs):
            fault = None
            if isinstance(stored, Delivered):
                fault = self._receive(letter_in(stored), (commit.position, index) == (1, 0))
            elif isinstance(stored, Ack) and stored.number > self._sent[stored.source].count:
                self._unseen.add(stored.source)
                fault = f"an acknowledgement from {stored.source} of a letter not yet sent"
            if fault:
                self._forgeries.add(self._machine.address, commit.position, fault)
        for target, channel in mail.channels.items():
            if channel.sent > (sent := self._sent[target]).count:
                sent.add(_letters_after(channel, sent.count))
                sent.count = channel.sent

    def compare_with(self, sender: "Letters") -> None:
        """Once both have replayed to one consistent state."""
        address, source, actor = (
            self._machine.address,
            sender._machine.address,
            sender._machine.actor,
        )
        if actor is None or address in sender._unseen:
            return
        received = self._received[source]
        on_their_way = _letters_after(actor.context.mail.channels[address], received.count)
        if received.hash_with(on_their_way) == sender._sent[address].hash:
            return
        # A digest does not say where it went astray, so this reads both journals again.
        pairs = zip(self._recorded_from(source), sender._replayed_to(address), strict=False)
        for (position, recorded), sent in pairs:
            if _content(recorded) != _content(sent):
                fault = f"a letter {recorded.number} that is not what {source} sent"
                self._forgeries.add(address, position, fault)
                return
        raise damaged(address, f"its letters from {source} are not those that were sent")

    def _receive(self, letter: Letter, is_first_input: bool) -> str | None:
        if letter.source == GENESIS_SOURCE:
            is_factory = self._machine.address == letter.target == addresses.FACTORY
            if is_factory and is_first_input and isinstance(letter.body, Genesis):
                return None
            return "a letter with no sender that is not the genesis"
        received = self._received[letter.source]
        if letter.number != received.count + 1:
            return f"letter {letter.number} from {letter.source} out of turn"
        received.add([letter])
        return None

    def _recorded_from(self, source: str) -> Iterator[tuple[int, Letter]]:
        """The letters that the actor applied, each with the position of its record."""
        count = 0
        for position in range(1, self._machine.position + 1):
            _, commit = record_at(self._machine.address, self._journal, position)
            for letter in (letter_in(x) for x in commit.inputs if isinstance(x, Delivered)):
                if (letter.source, letter.number) == (source, count + 1):
                    count += 1
                    yield position, letter

    def _replayed_to(self, target: str) -> Iterator[Letter]:
        machine, count = StateMachine(self._machine.address), 0
        for _ in islice(machine.replay(self._journal), self._machine.position):
            if machine.actor and (channel := machine.actor.context.mail.channels.get(target)):
                yield from _letters_after(channel, count)
                count = channel.sent


def _letters_after(channel: Channel, number: int) -> list[Letter]:
    """Taken from the end, as a peer that was down leaves a long queue."""
    return list(islice(reversed(channel.unacknowledged), channel.sent - number))[::-1]


def _content(letter: Letter) -> bytes:
    """Encoded anew and without a refusal's wording, as another release may have stored it."""
    body = letter.body
    if isinstance(body, Outcome) and isinstance(body.result, Refusal):
        letter = replace(letter, body=replace(body, result=replace(body.result, detail="")))
    return encode(letter)
