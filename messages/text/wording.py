"""How names in a file are matched, and how messages about them are worded."""

import re
from collections.abc import Collection
from difflib import get_close_matches
from typing import Final

from tidebook.messages.errors import TidebookError

_MAX_SHOWN: Final = 60
_WORD: Final = re.compile(r"[^\W_]+")


def plain_name(text: str) -> str:
    """A key or heading without its letter case and punctuation: "Order ID" gives order_id."""
    return "_".join(_WORD.findall(text.casefold()))


def error_at(code: str, path: str, line: int | None, message: str) -> TidebookError:
    return TidebookError(code, f"{path}, line {line}: {message}" if line else f"{path}: {message}")


def shown(value: object) -> str:
    """A value as a message quotes it: on one line, and short whatever its size."""
    if isinstance(value, int) and value.bit_length() > 1024:
        return "(a huge number)"
    if isinstance(value, list | dict):
        return "[...]" if isinstance(value, list) else "{...}"
    text = repr(value[:_MAX_SHOWN]) if isinstance(value, str) else str(value)
    return text if len(text) <= _MAX_SHOWN else text[:_MAX_SHOWN] + "..."


def suggestion(word: str, choices: Collection[str]) -> str:
    """A sentence that names the choice nearest to a misspelt word, or else all of them."""
    by_folded = {choice.casefold(): choice for choice in choices}
    if near := get_close_matches(word[:_MAX_SHOWN].casefold(), by_folded, n=1):
        return f"Did you mean {by_folded[near[0]]!r}?"
    return f"Use one of: {', '.join(choices)}."
