"""What commands print: aligned text for people, and JSON for scripts.

Text that users chose, such as a client id, must not steer the terminal. So nothing here reads
markup, and characters that do not print are shown as escapes.
"""

import dataclasses
import json
import sys
from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from enum import Enum
from pathlib import PurePath
from typing import Any, Final

from rich.cells import cell_len

_EPOCH: Final = datetime(1970, 1, 1, tzinfo=UTC)


def say(text: str = "") -> None:
    """A result, on standard output."""
    print(_lines(text), flush=True)


def warn(text: str) -> None:
    """A message, on standard error."""
    print(_lines(text), file=sys.stderr, flush=True)


def print_json(value: object) -> None:
    """On one line. Decimals become strings, bytes become hex, and records become objects."""
    print(json.dumps(_jsonable(value)), flush=True)


def print_table(
    headers: Sequence[str], rows: Iterable[Sequence[object]], empty: str = "None."
) -> None:
    """Columns of numbers align to the right. Nothing is cut short or wrapped."""
    body = list(rows)
    if not body:
        say(empty)
        return
    right = [any(_is_number(row[i]) for row in body) for i in range(len(headers))]
    _print_aligned([[header.upper() for header in headers], *body], right)


def print_fields(fields: Mapping[str, object]) -> None:
    """One record, a field on each line. Those that are None are left out."""
    rows = [(name, value) for name, value in fields.items() if value is not None]
    _print_aligned(rows, [False, False])


def plain(value: object) -> str:
    """A value as one line of harmless text."""
    if value is None:
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list | tuple):
        return ", ".join(map(plain, value)) or "-"
    text = str(_jsonable(value))
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def moment(time_ms: int) -> str:
    try:
        return f"{_EPOCH + timedelta(milliseconds=time_ms):%Y-%m-%d %H:%M:%S} UTC"
    except OverflowError:
        return f"{time_ms} ms"


def _lines(text: str) -> str:
    return "\n".join(map(plain, text.split("\n")))


def _is_number(value: object) -> bool:
    return isinstance(value, int | float | Decimal) and not isinstance(value, bool)


def _print_aligned(rows: Sequence[Sequence[object]], right: Sequence[bool]) -> None:
    cells = [[plain(value) for value in row] for row in rows]
    widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        gaps = [" " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True)]
        padded = zip(row, gaps, right, strict=True)
        print("  ".join(gap + cell if r else cell + gap for cell, gap, r in padded).rstrip())
    sys.stdout.flush()


def _jsonable(value: Any) -> Any:
    if isinstance(value, Decimal):
        return f"{value:f}"
    if isinstance(value, bytes):
        return value.hex()
    if isinstance(value, Enum):
        return value.name
    if isinstance(value, PurePath):
        return str(value)
    if isinstance(value, Mapping):
        return {str(_jsonable(name)): _jsonable(item) for name, item in value.items()}
    if dataclasses.is_dataclass(value):
        names = [field.name for field in dataclasses.fields(value)]
    else:
        names = getattr(value, "__struct_fields__", None) or getattr(value, "_fields", [])
    if names:
        return {name: _jsonable(getattr(value, name)) for name in names}
    return [_jsonable(item) for item in value] if isinstance(value, list | tuple) else value
