"""Unix times and the common spellings of a date, as seconds since 1970. No zone means UTC."""

import re
from datetime import UTC, datetime, timedelta
from decimal import Context, Decimal
from typing import Final

from tidebook.clients.files.table import Table
from tidebook.messages.text.numbers import is_number, read_number
from tidebook.messages.text.wording import shown

_UNIT_DECIMALS: Final = {"s": 0, "ms": 3, "us": 6, "ns": 9}

TIME_HEADINGS: Final = (
    *(f"{name}_{unit}" for name in ("time", "timestamp") for unit in _UNIT_DECIMALS),
    *("time", "timestamp", "datetime", "date_time", "open_time", "unix", "date"),
)

_EXACT: Final = Context(prec=200)
_EPOCH: Final = datetime(1970, 1, 1, tzinfo=UTC)
_MAX_SECONDS: Final = 10**11
_MAX_CHARACTERS: Final = 64
_FIX: Final = "Write it like 2024-01-31 13:45:00, or as Unix seconds."

_MONTHS: Final = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_ORDINARY: Final = re.compile(r"[0-9]{1,11}(?:\.[0-9]{1,30})?")
_ROUNDED: Final = re.compile(r"\d(?:[.,]\d{1,5})?E\+(?:09|1\d)")
_COMPACT: Final = re.compile(
    r"((?:19|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)(?:[t ]?([0-2]\d)([0-5]\d)([0-5]\d)?z?)?", re.I
)
_BARE_CLOCK: Final = re.compile(r"\d{1,6}")
_WEEKDAY: Final = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_CLOCK: Final = re.compile(
    r"(?:^|t|,? (?:at )?)(?P<hour>\d\d?):(?P<minute>\d\d)"
    r"(?::(?P<second>\d\d)(?:[.,](?P<part>\d+))?)?"
    r"(?: ?(?P<half>[ap])\.?m\.?)? ?(?:z|utc|gmt)?"
    r"(?: ?(?P<sign>[+-])(?P<hours>[01]?\d)(?::?(?P<minutes>[0-5]\d))?)?$"
)
_YEAR_FIRST: Final = re.compile(r"(?P<year>\d{4})[-/. ](?P<month>\d\d?|[a-z]+)[-/. ](?P<day>\d\d?)")
_DAY: Final = r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_YEAR: Final = r"(?P<year>\d{4}|\d\d)"
_UNAMBIGUOUS_DATES: Final = (
    _YEAR_FIRST,
    re.compile(r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)"),
    re.compile(rf"{_DAY}[-/. ]*(?P<month>[a-z]+)[-/., ]*{_YEAR}"),
    re.compile(rf"(?P<month>[a-z]+)[-/. ]*{_DAY}[-/., ]+{_YEAR}"),
)
# Beside dashes, two digits may as well be a year that comes first.
_YEAR_LAST: Final = re.compile(r"(\d\d?)([/.]|-(?=\d\d?-\d{4}))(\d\d?)\2(\d{4}|\d\d)(?!\d)")


def read_times(table: Table) -> list[Decimal | None]:
    """The `time` column, after the `date` column where the file has both."""
    if table.headings.get("date") not in (None, table.headings.get("time")):
        _join_date_and_time(table)
    cells = table.cells("time")
    unit = stated_unit(table)
    compact = unit is None and all(_COMPACT.fullmatch(cell) for cell in cells if cell)
    day_first = _day_comes_first(table)

    def read(cell: str) -> Decimal:
        if len(cell) > _MAX_CHARACTERS:
            raise ValueError(f"is too long for a time. {_FIX}")
        if compact:
            return _read_compact(cell)
        if not unit and _ORDINARY.fullmatch(cell):
            return Decimal(cell)
        return _read_unix(cell, unit) if is_number(cell) else _read_date(_tidy(cell), day_first)

    return table.convert("time", read)


def stated_unit(table: Table) -> int | None:
    """The decimals of a second that the heading names, as `time_ms` does."""
    return _UNIT_DECIMALS.get(table.headings.get("time", "").rpartition("_")[2])


def _join_date_and_time(table: Table) -> None:
    cells = table.cells("time")
    for cell in filter(_BARE_CLOCK.fullmatch, cells):
        raise table.cell_error("time", cell, "is ambiguous beside a date. Write it like 09:30:00.")
    if all(_CLOCK.match(_tidy(cell[:_MAX_CHARACTERS])) for cell in cells if cell):
        table.prefix("time", by="date")


def _read_unix(cell: str, unit: int | None) -> Decimal:
    if _ROUNDED.fullmatch(cell):
        raise ValueError("was rounded by a spreadsheet. Export the column with all its digits.")
    number = read_number(cell, None if "," in cell else ".")
    # Since 1973, the size of a Unix time tells its unit.
    for decimals in _UNIT_DECIMALS.values() if unit is None else [unit]:
        seconds = number.scaleb(-decimals, _EXACT)
        if 0 <= seconds < _MAX_SECONDS:
            return seconds
    raise ValueError(f"is out of range. {_FIX}")


def _read_compact(cell: str) -> Decimal:
    year, month, day, *clock = _COMPACT.findall(cell)[0]
    return _read_date(f"{year}-{month}-{day} {':'.join(part or '00' for part in clock)}", None)


def _read_date(text: str, day_first: bool | None) -> Decimal:
    """A time of day with no date counts from midnight."""
    clock = _CLOCK.search(text)
    date = text[: clock.start()] if clock else text
    year, month, day = _year_month_day(date, day_first) if date else (1970, 1, 1)
    try:
        moment = datetime(year, month, day, tzinfo=UTC)
        if clock:
            moment = _at_time_of_day(moment, clock)
    except (ValueError, OverflowError):
        raise ValueError(f"is not in the calendar. {_FIX}") from None
    if moment < _EPOCH:
        raise ValueError(f"is before 1970. {_FIX}")
    seconds = (moment - _EPOCH) // timedelta(seconds=1)
    return Decimal(f"{seconds}.{clock['part']}" if clock and clock["part"] else seconds)


def _at_time_of_day(midnight: datetime, clock: re.Match[str]) -> datetime:
    hour = int(clock["hour"])
    if clock["half"]:
        if hour > 12:
            raise ValueError
        hour = hour % 12 + (12 if clock["half"] == "p" else 0)
    local = midnight.replace(
        hour=hour, minute=int(clock["minute"]), second=int(clock["second"] or 0)
    )
    offset = timedelta(hours=int(clock["hours"] or 0), minutes=int(clock["minutes"] or 0))
    return local + offset if clock["sign"] == "-" else local - offset


def _year_month_day(date: str, day_first: bool | None) -> tuple[int, int, int]:
    for pattern in _UNAMBIGUOUS_DATES:
        if match := pattern.fullmatch(date):
            return _year(match["year"]), _month(match["month"]), int(match["day"])
    match = _YEAR_LAST.fullmatch(date)
    if match is None:
        raise ValueError(f"is not a time. {_FIX}")
    first, second = int(match[1]), int(match[3])
    if day_first is None and first != second and match[2] != ".":
        raise ValueError(f"may have the day or the month first. {_FIX}")
    month, day = (first, second) if day_first is False else (second, first)
    return _year(match[4]), month, day


def _day_comes_first(table: Table) -> bool | None:
    """What the column's numbers above 12 prove about dates like 01/02/2024."""
    proofs: dict[bool, str] = {}
    for cell in dict.fromkeys(table.cells("time")):
        match = _YEAR_LAST.match(_tidy(cell) if cell[:1].isalpha() else cell)
        if match and (int(match[1]) > 12) != (int(match[3]) > 12):
            proofs.setdefault(int(match[1]) > 12, cell)
    if len(proofs) > 1:
        first, second = proofs.values()
        problem = f"orders day and month unlike {shown(first)} above it. {_FIX}"
        raise table.cell_error("time", second, problem)
    return next(iter(proofs), None)


def _year(digits: str) -> int:
    year = int(digits)
    return year if len(digits) == 4 else year + (2000 if year < 70 else 1900)


def _month(word: str) -> int:
    if word.isdigit():
        return int(word)
    for number, name in enumerate(_MONTHS, 1):
        if len(word) >= 3 and name.startswith(word):
            return number
    raise ValueError(f"has no English month. {_FIX}")


def _tidy(cell: str) -> str:
    return _WEEKDAY.sub("", " ".join(cell.lower().split()))
