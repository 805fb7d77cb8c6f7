"""Puts each stored request through the checks that a node makes before it records one."""

from tidebook.actors.registry import Registry
from tidebook.messages.catalog import REPLY
from tidebook.messages.envelope import REQUEST, Request, Signed, open_envelope, request_hash
from tidebook.messages.factory import SignerSet
from tidebook.messages.freshness import ReplayGuard, is_fresh
from tidebook.messages.outcomes import Refusal
from tidebook.node.audit.forgeries import Forgeries
from tidebook.node.audit.signatures import Signatures
from tidebook.node.hosting.state_machine import letter_in
from tidebook.node.journal.records import Commit, Delivered, Submitted


class Requests:
    """Those of one actor. With no `signatures`, all else is still checked."""

    def __init__(self, address: str, forgeries: Forgeries, signatures: Signatures | None) -> None:
        self._address = address
        self._forgeries = forgeries
        self._signatures = signatures
        # The machine's own has admitted a record's requests by the time that they come here.
        # Nodes join spans in ways that depend on their snapshots, and so refuse at least as much.
        self._guard = ReplayGuard(joins_spans=False)

    def check(self, commit: Commit, registry: Registry) -> None:
        """Once the record has replayed. `registry` is as the record left it."""
        for stored in commit.inputs:
            if isinstance(stored, Submitted):
                request_id, request = self._open(commit, registry.network_id, stored.signed)
                if fault := self._fault(commit, registry, request_id, request):
                    self._report(commit, request, fault)
                self._guard.admit(request_id, request.created_at_ms)
        # Exactly as the node did. To forget a request sooner would refuse times that the
        # node did not, and fail an honest journal whose clock was set back.
        for request_id, _ in commit.answers:
            self._guard.answer(request_id, commit.position)
        self._guard.forget_stale(commit.wall_ms)

    def _open(self, commit: Commit, network_id: bytes, signed: Signed) -> tuple[bytes, Request]:
        opened = open_envelope(network_id, self._address, signed)
        if isinstance(opened, Refusal):
            # Replay has decoded the payload, which leaves only one cause.
            request = REQUEST.decode(signed.payload)
            self._report(commit, request, "with only one of a router's key and its signature")
            return request_hash(network_id, self._address, signed.payload), request
        request_id, request, checks = opened
        if self._signatures is not None:
            self._signatures.check(self._address, commit.position, request.account, checks)
        return request_id, request

    def _fault(
        self, commit: Commit, registry: Registry, request_id: bytes, request: Request
    ) -> str | None:
        created_at_ms, wall_ms = request.created_at_ms, commit.wall_ms
        if self._guard.find(request_id, created_at_ms) is not None:
            return "that was entered before"
        if self._guard.is_too_old(created_at_ms, wall_ms) or not is_fresh(created_at_ms, wall_ms):
            return "outside its freshness window"
        # The actors check this too, but a command that forgot to would replay as it ran.
        if not (
            registry.may_sign(request.account, request.signer)
            or _changes_binding(commit, request)
            or _is_refused(commit, request_id)
        ):
            return "by a signer key that is not bound to it"
        return None

    def _report(self, commit: Commit, request: Request, fault: str) -> None:
        self._forgeries.add_request(self._address, commit.position, request.account, fault)


def _changes_binding(commit: Commit, request: Request) -> bool:
    """A key may act in the very record that goes on to unbind it."""
    bodies = (letter_in(stored).body for stored in commit.inputs if isinstance(stored, Delivered))
    return any(
        isinstance(body, SignerSet)
        and (body.account, body.key) == (request.account, request.signer)
        for body in bodies
    )


def _is_refused(commit: Commit, request_id: bytes) -> bool:
    """A batch that raises is split, so a request may be recorded just after its key is unbound."""
    return any(
        answered == request_id and isinstance(REPLY.decode(reply), Refusal)
        for answered, reply in commit.answers
    )
