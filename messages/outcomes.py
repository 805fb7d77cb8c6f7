"""The two replies that any actor may give."""

from tidebook.messages.codes import Code
from tidebook.messages.record import Record


class Done(Record, frozen=True):
    """The command took effect."""


class Refusal(Record, frozen=True):
    """The command changed nothing. `detail` is for people, and its wording may change."""

    code: Code
    detail: str = ""


class UnstoredRefusal(Record, frozen=True, tag="Refusal"):
    """A `Refusal` on the wire, with one more field: another copy of the request may still act."""

    code: Code
    detail: str = ""
    unstored: bool = False
