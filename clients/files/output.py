"""CSV that is safe to open in a spreadsheet."""

import os
import re
from collections.abc import Iterable, Sequence
from decimal import Decimal
from itertools import chain
from pathlib import Path
from typing import Final, TypeAlias

from tidebook.messages.errors import TidebookError
from tidebook.messages.text.decoding import FilePath

Cell: TypeAlias = str | int | Decimal | None

_NUMBER: Final = re.compile(r"[+-]?[0-9]+(?:\.[0-9]+)?")
# A spreadsheet that expects another delimiter starts a cell in the middle of ours.
_FORMULA_START: Final = re.compile(
    r'(?:^|(?<=[,;\t\r\n]))(?=(?:[^\S\t\r\n]|")*+[=+\-@\uff1d\uff0b\uff0d\uff20])'
)
_NEEDS_QUOTES: Final = re.compile(r'[",\r\n]')


def write_csv(path: FilePath, header: Sequence[str], rows: Iterable[Sequence[Cell]]) -> None:
    """Write UTF-8 with `\\n` line ends. Text that could start a formula gets an apostrophe."""
    try:
        with Path(path).open("w", encoding="utf-8", newline="") as file:
            file.writelines(",".join(map(_field, row)) + "\n" for row in chain([header], rows))
    except OSError as error:
        problem = f"Cannot write {os.fspath(path)}: {error.strerror}. Choose another path."
        raise TidebookError("FILE_NOT_WRITABLE", problem) from None


def _field(cell: Cell) -> str:
    if cell is None:
        return ""
    text = f"{cell:f}" if isinstance(cell, Decimal) else str(cell)
    if _NUMBER.fullmatch(text):
        return text
    text = _FORMULA_START.sub("'", text)
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text
