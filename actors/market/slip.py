"""A request, as the parts of a market pass it around."""

from typing import final

from mypy_extensions import mypyc_attr

from tidebook.actors.native import FIELDS_OF
from tidebook.messages.catalog import Command
from tidebook.messages.envelope import Request


@final
@mypyc_attr(acyclic=True, free_list_len=1)
class Slip:
    """A copy of the request's fields. Compiled code reads it far faster than it reads a record."""

    __slots__ = ("account", "command", "nonce", "request", "router", "signer")

    def __init__(self, request: Request) -> None:
        account, _, nonce, _, command, signer, router = FIELDS_OF(request)
        self.request = request
        self.account: bytes = account
        self.nonce: int = nonce
        self.command: Command = command
        self.signer: bytes | None = signer
        self.router: bytes | None = router
