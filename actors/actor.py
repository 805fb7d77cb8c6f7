"""What all actors have in common: a message and the time go in; replies, events and letters out."""

from typing import Any, Final, NamedTuple

from tidebook.actors.context import Context
from tidebook.actors.invariants import BrokenInvariant, require
from tidebook.actors.states import ActorState, Confirm, Followup
from tidebook.messages.catalog import Command, Event, Query, Reply
from tidebook.messages.codes import Code
from tidebook.messages.envelope import Request
from tidebook.messages.factory import RegistryChange
from tidebook.messages.letters import GENESIS_SOURCE, Instruction, Letter, Outcome
from tidebook.messages.outcomes import Done, Refusal
from tidebook.messages.record import Record

DONE: Final = Done()
FAULT: Final = Refusal(Code.INTERNAL_ERROR)


class Output(NamedTuple):
    replies: list[tuple[bytes, Reply]]
    events: list[Event]
    letters: list[Letter]


class Actor:
    def __init__(self, context: Context) -> None:
        self.context = context

    # What a host calls.

    def advance(self, wall_ms: int) -> None:
        """Move time on, never back."""
        self.context.set_time(wall_ms + self.context.registry.offset_ms)

    def restarted(self) -> None:
        """The actor was down, or on another node, before the inputs that follow."""

    def time_at(self, wall_ms: int) -> int:
        context = self.context
        return max(context.now_ms, wall_ms + context.registry.offset_ms + context.lead_ms)

    def ask(self, query: Query, wall_ms: int) -> Reply:
        """Changes no state: the next input sets the clock anew."""
        self.context.clock_ms = wall_ms + self.context.registry.offset_ms
        return self.answer(query, self.time_at(wall_ms))

    def submit(self, request_id: bytes, request: Request) -> None:
        """Apply a request whose signatures are checked. Its reply may come with a later input."""
        reply = self.execute(request_id, request)
        if reply is not None:
            self.context.replies.append((request_id, reply))

    def deliver(self, letter: Letter, wall_ms: int, faulty: bool = False) -> None:
        """Apply a letter if it is next in its channel.

        A `faulty` letter has raised before, so only what keeps funds whole is done with it. A
        registry change still reaches the registry, so that all copies stay alike.
        """
        mail, body = self.context.mail, letter.body
        if not mail.accept(letter):
            return
        if isinstance(body, Outcome):
            followup = mail.take_followup(letter.source, body.number)
            refusal = body.result if isinstance(body.result, Refusal) else None
            if isinstance(followup, Confirm):
                self.context.confirm(followup.request_id, refusal)
            elif followup is not None:
                self.follow_up(followup, refusal, faulty)
            return
        result: Done | Refusal | None = FAULT if faulty else DONE
        if isinstance(body, RegistryChange):
            self.context.registry.apply(body)
            if not faulty:
                self.registry_changed(body)
                self.advance(wall_ms)
        elif not faulty:
            result = self.apply_instruction(letter.source, body)
        self.context.undo.finish()
        if result is not None and letter.source != GENESIS_SOURCE:
            self.reply_to(letter, result)

    def reply_to(self, letter: Letter, result: Done | Refusal) -> None:
        self.context.mail.send(letter.source, Outcome(letter.number, result))

    def drain(self) -> Output:
        context = self.context
        output = Output(context.replies, context.events, context.mail.unsent)
        context.sequence += len(context.events)
        context.replies, context.events, context.mail.unsent = [], [], []
        return output

    def state(self) -> ActorState[Any]:
        """Only between inputs, once drained, and with no backlog."""
        require(not self.has_backlog(), "a backlog is never stored")
        c = self.context
        return ActorState(
            c.address, c.now_ms, c.sequence, c.registry.state(), c.mail.state(), self.body()
        )

    # What each kind of actor supplies.

    def execute(self, request_id: bytes, request: Request) -> Reply | None:
        """None if the reply is held back."""
        return self.unsupported(request.command)

    def answer(self, query: Query, now_ms: int) -> Reply:
        """Changes nothing."""
        return self.unsupported(query)

    def apply_instruction(self, source: str, instruction: Instruction) -> Done | Refusal | None:
        """Carry out a letter. The result goes back as its `Outcome`. None if that comes later."""
        return self.unsupported(instruction)

    def follow_up(self, followup: Followup, refusal: Refusal | None, faulty: bool) -> None:
        """Go on after the `Outcome` of a letter that this actor sent with a `followup`."""
        raise BrokenInvariant(f"{self.context.address} cannot follow up {followup}")

    def has_backlog(self) -> bool:
        """Whether it has begun work that it will finish in later messages."""
        return False

    def registry_changed(self, change: RegistryChange) -> None:
        return None

    def makes_participant(self, account: bytes) -> bool:
        """Whether what the account has here, such as funds, makes it a participant."""
        return False

    def takes_without_funds(self, account: bytes, command: Command) -> bool:
        """Whether the command goes on, although the account is no participant."""
        return False

    def body(self) -> Record:
        """The actor's own state, as a snapshot stores it."""
        raise NotImplementedError

    def faults(self) -> list[str]:
        """The actor's own invariants that do not hold. Reads the whole state."""
        return []

    def unsupported(self, message: object) -> Refusal:
        name = type(message).__name__
        return Refusal(Code.UNSUPPORTED, f"{self.context.address} does not take {name}.")
