"""What a journal backend provides, and how it fails."""

from collections.abc import Iterator, Mapping
from typing import Protocol

from tidebook.messages.errors import TidebookError


class JournalDamaged(TidebookError):
    """What is stored cannot be trusted or understood. Trying again does not help."""


class JournalUnavailable(TidebookError):
    """The backend cannot be used at the moment. An append that raised this may have landed."""


class Fenced(JournalUnavailable):
    """Another writer has taken over."""

    def __init__(self, address: str) -> None:
        super().__init__("FENCED", f"Another node now hosts {address}.")


class LeaseLapsed(Fenced):
    """Another writer may have taken over, or nobody can write."""

    def __init__(self, address: str) -> None:
        message = (
            f"This node's lease on {address} has run out: the node was held up, or it cannot reach"
            " a quorum of the NATS servers."
        )
        JournalUnavailable.__init__(self, "FENCED", message)


class JournalReader(Protocol):
    """One actor's records, at positions from 1. Used by one thread."""

    def head(self) -> int:
        """The newest position, or 0."""

    def read(self, after: int, limit: int) -> list[bytes]:
        """Consecutive records from `after` + 1. Up to `limit`, and at least one if there is one."""

    def snapshots(self) -> Iterator[bytes]:
        """Newest first. One that is damaged does not match its hash."""

    def close(self) -> None: ...


class Journal(JournalReader, Protocol):
    may_land_late: bool
    """Whether an earlier writer's append may still land, until this one has taken its position."""

    def append(self, position: int, record: bytes) -> None:
        """Return once it is durable. Raises `Fenced` unless `position` is the head + 1."""

    def save_snapshot(self, position: int, snapshot: bytes) -> None:
        """Keeps the one before it too."""

    def confirm(self) -> None:
        """Raise `Fenced` if another writer may have taken over. Cheap, as it precedes each read."""


class Archive(Protocol):
    """The journals of some actors, for reading. Any thread may call it."""

    def addresses(self) -> list[str]: ...

    def reader(self, address: str) -> JournalReader: ...

    def close(self) -> None: ...


class Store(Archive, Protocol):
    """One node's way to the journals, which also decides what that node hosts."""

    def claims(self, placement: Mapping[str, int]) -> set[str]:
        """The actors that this node should host now. Never blocks.

        `placement` is the Factory's choice of a node for each actor, as far as it is known.
        """

    def withheld(self) -> dict[str, str]:
        """Why the node may have to do without actors that are its to host. Never blocks."""

    def open(self, address: str) -> Journal: ...


def damaged(address: str, what: str) -> JournalDamaged:
    return JournalDamaged(
        "JOURNAL_DAMAGED", f"The journal of {address} is damaged: {what}. Restore it from a backup."
    )


def too_new(what: str, found: int, supported: int) -> JournalDamaged:
    return JournalDamaged(
        "NEWER_FORMAT",
        f"{what} has version {found}, and this release reads up to {supported}. Upgrade Tidebook.",
    )
