"""The base of every error that Tidebook reports to a person."""


class TidebookError(Exception):
    """`code` is stable, for programs. The message says what happened and what to do next."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(code, message)
        self.code = code
        self.message = message

    def __str__(self) -> str:
        return f"{self.code}: {self.message}"
