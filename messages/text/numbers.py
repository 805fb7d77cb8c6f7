"""Numbers with a decimal point or comma, digit groups, an exponent or a currency sign."""

import re
from collections.abc import Iterable
from decimal import Decimal
from typing import Final

from tidebook.messages import limits

_MAX_CHARACTERS: Final = 120
_MAX_WHOLE_DIGITS: Final = len(str(limits.MAX_AMOUNT))

_ORDINARY: Final = re.compile(r"[0-9]{1,30}(?:\.[0-9]{1,30})?")
_EITHER_WAY: Final = re.compile(r"[+-]?[1-9][0-9]{0,2}([.,])[0-9]{3}")
_OTHER_MARK: Final = {".": ",", ",": "."}
_PADDING: Final = " $\u20ac\xa3\xa5"
_LOOKALIKES: Final = str.maketrans("\xa0\u202f\u2009\u2019\u2212", "   '-")


def _spelling(mark: str) -> re.Pattern[str]:
    other = _OTHER_MARK[mark]
    grouped = rf"[1-9]\d{{0,2}}(?P<gap>[{other} '_])(?:\d{{2,3}}(?P=gap))*\d{{3}}"
    return re.compile(
        rf"(?P<sign>[+-]?)(?=[{mark}]?\d)(?P<whole>(?!.*[eE]){grouped}|\d*)"
        rf"(?:[{mark}](?P<part>\d*))?(?:[eE](?P<exponent>[+-]?\d+))?",
        re.ASCII,
    )


_SPELLINGS: Final = {mark: _spelling(mark) for mark in _OTHER_MARK}


def read_number(text: str, mark: str | None) -> Decimal:
    """`mark` is the decimal mark, if known. Only a number like 1,234 depends on it."""
    if _ORDINARY.fullmatch(text) and (mark == "." or "." not in text):
        return Decimal(text)
    if len(text) > _MAX_CHARACTERS:
        raise ValueError("is too long for a number. Shorten it.")
    text = _tidy(text)
    if not _EITHER_WAY.fullmatch(text):
        mark = _own_mark(text) or "."
    elif mark is None:
        whole, part = text[:-4], text[-3:]
        meanings = f"{whole}{part}, or {whole}{text[-4]}{part}0 for a fraction"
        raise ValueError(f"is ambiguous. Write {meanings}.")
    match = _SPELLINGS[mark].fullmatch(text)
    if match is None:
        raise ValueError("is not a number. Write it like 1234.5, with no unit.")
    whole = match["whole"].replace(match["gap"] or " ", "")
    exponent = int(match["exponent"] or 0)
    if abs(exponent) <= _MAX_CHARACTERS:
        number = Decimal(f"{match['sign']}{whole}.{match['part'] or ''}e{exponent}")
        digits = f"{number:f}"
        whole, _, part = digits.lstrip("-").partition(".")
        if len(whole) <= _MAX_WHOLE_DIGITS and len(part.rstrip("0")) <= limits.MAX_DECIMALS:
            return Decimal(digits)
    bounds = f"{_MAX_WHOLE_DIGITS} digits and {limits.MAX_DECIMALS} decimals"
    raise ValueError(f"is out of range. Use at most {bounds}.")


def is_number(text: str) -> bool:
    spellings = _SPELLINGS.values() if len(text) <= _MAX_CHARACTERS else ()
    return any(spelling.fullmatch(_tidy(text)) for spelling in spellings)


def marks_in(cells: Iterable[str]) -> dict[str, str]:
    """Each decimal mark that these cells prove, with the first cell that does."""
    marks: dict[str, str] = {}
    for cell in dict.fromkeys(cells):
        if "," not in cell and ("." not in cell or ("." in marks and cell.count(".") == 1)):
            continue
        if len(cell) <= _MAX_CHARACTERS and (mark := _own_mark(_tidy(cell))):
            marks.setdefault(mark, cell)
    return marks


def _tidy(text: str) -> str:
    return text.translate(_LOOKALIKES).strip(_PADDING)


def _own_mark(text: str) -> str | None:
    """The only decimal mark under which `text` is a number."""
    marks = [mark for mark, spelling in _SPELLINGS.items() if spelling.fullmatch(text)]
    return marks[0] if len(marks) == 1 else None
