"""The two ways in which a call can fail."""

from typing import Any

from tidebook.clients.library.calls import Prepared, Steps, resumed_at
from tidebook.messages.codes import Code
from tidebook.messages.errors import TidebookError
from tidebook.messages.outcomes import Refusal


class Rejected(TidebookError):
    """The exchange or the client said no. `code` names the reason, and is stable.

    The order or request had no effect, except that funds drawn for it stay at the market.

    A list returns one of these in the place of each entry that failed, so it also has an order's
    `status` and `reason`.
    """

    status = "rejected"

    @classmethod
    def of(cls, code: Code, detail: str = "") -> "Rejected":
        return cls(code.name, detail or code.meaning)

    @classmethod
    def by(cls, refusal: Refusal) -> "Rejected":
        return cls.of(refusal.code, refusal.detail)

    @property
    def reason(self) -> str:
        return self.code


class OutcomeUnknown(TidebookError):
    """No answer came, so the call may or may not have acted.

    `client.retry(error)` sends the same signed bytes again and returns what the method would have.
    They act at most once. After a minute they are stale, and only the account's state can tell.
    """

    def __init__(self, call: Prepared, message: str) -> None:
        super().__init__(Code.OUTCOME_UNKNOWN.name, message)
        self.args = (call, message)
        self.call = call
        self.operation: Any = None

    def __reduce__(self) -> tuple[Any, ...]:
        # The interrupted operation cannot leave this process, but the signed bytes can.
        return type(self), self.args

    def take_operation(self) -> Steps[Any]:
        """The steps that wait for the call's reply. They can go on only once."""
        steps: Steps[Any] = self.operation or resumed_at(self.call)
        self.operation = None
        return steps
