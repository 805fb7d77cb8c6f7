"""Reads past events straight from the journal."""

from bisect import bisect_right
from typing import Final

from tidebook.messages.history import EventBatch
from tidebook.node.journal.interface import JournalReader
from tidebook.node.journal.records import open_record, record_at

_SCAN_BYTES: Final = 2 << 20


def events_after(
    address: str, journal: JournalReader, head: int, after: int, limit: int
) -> list[EventBatch]:
    """Whole commits, from the one with event `after` + 1, until they hold `limit` events.

    A page ends sooner where the records are large, or many have no events.
    """
    position = bisect_right(
        range(1, head + 1), after, key=lambda at: record_at(address, journal, at)[1].sequence
    )
    batches: list[EventBatch] = []
    scanned = 0
    while position < head and (page := journal.read(position, min(limit, head - position))):
        for record in page:
            position += 1
            _, commit = open_record(address, position, record)
            if commit.event_count:
                first = commit.sequence - commit.event_count + 1
                batches.append(EventBatch(first, commit.time_ms, commit.events))
            scanned += len(record)
            if commit.sequence - after >= limit or scanned > _SCAN_BYTES:
                return batches
    return batches
