"""The two replies that any actor may give."""

from tidebook.messages.codes import Code
from tidebook.messages.record import Record


class Done(Record, frozen=True):
    """The command took effect, and has nothing more to report."""


class Refusal(Record, frozen=True):
    """The command or query failed as a whole, for the reason in `code`.

    It changed nothing, except that funds already drawn from the wallet stay free at the market.
    `detail` is for people, and its wording may change. A third field of `true` marks a refusal that
    was not stored in the journal, so another copy of the request may still act.
    """

    code: Code
    detail: str = ""


class UnstoredRefusal(Record, frozen=True, tag="Refusal"):
    """A refusal that was not stored in the journal, so another copy of the request may still act.

    On the wire it is a `Refusal` with one more field.
    """

    code: Code
    detail: str = ""
    unstored: bool = False
