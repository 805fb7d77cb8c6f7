"""One actor's journal, read without replaying it."""

from collections import defaultdict

from tests.harness import NETWORK_ID
from tidebook.messages.envelope import request_hash
from tidebook.node.hosting.state_machine import letter_in
from tidebook.node.journal.records import Delivered, Submitted, open_record


class Transcript:
    """Requests are by id and letters by source. Each entry bears its record's position."""

    def __init__(self, address, records):
        self.commits = [open_record(address, i, data)[1] for i, data in enumerate(records, 1)]
        self.applied = defaultdict(list)
        self.answers = defaultdict(list)
        self.letters = defaultdict(list)
        for commit in self.commits:
            for stored in commit.inputs:
                if isinstance(stored, Submitted):
                    request_id = request_hash(NETWORK_ID, address, stored.signed.payload)
                    self.applied[request_id].append(commit.position)
                elif isinstance(stored, Delivered):
                    letter = letter_in(stored)
                    self.letters[letter.source].append((commit.position, letter))
            for request_id, reply in commit.answers:
                self.answers[request_id].append((commit.position, reply))
