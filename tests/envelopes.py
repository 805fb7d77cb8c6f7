"""A gateway's two steps with a signed request, in one."""

from tidebook.messages.codes import Code
from tidebook.messages.envelope import open_envelope
from tidebook.messages.outcomes import Refusal
from tidebook.messages.signatures import passes


def unseal(network_id, target, signed):
    opened = open_envelope(network_id, target, signed)
    if isinstance(opened, Refusal):
        return opened
    request_id, request, checks = opened
    return (request_id, request) if all(map(passes, checks)) else Refusal(Code.BAD_SIGNATURE)
