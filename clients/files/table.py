"""The one place where text becomes a table of named columns."""

import csv
import os
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from itertools import islice
from typing import Final, TypeVar

from tidebook.messages.errors import TidebookError
from tidebook.messages.text.decoding import FilePath, read_text
from tidebook.messages.text.wording import error_at, plain_name, shown

T = TypeVar("T")

MAX_TABLE_BYTES: Final = 128 * 1024 * 1024
MAX_LINES: Final = 2_000_000
MAX_ROW_CHARACTERS: Final = 65_536
MAX_HEADER_LINE: Final = 100

_DELIMITERS: Final = ",\t;|"
_DECLARED_DELIMITER: Final = re.compile(r'\s*"?sep=(.)', re.IGNORECASE)
_LINE: Final = re.compile(r"[^\n]*\n|[^\n]+")
_NO_VALUE: Final = frozenset(("", "-", "na", "n/a", "#n/a", "nan", "none", "null"))


@dataclass(frozen=True)
class Layout:
    """`columns` has the headings that each column may go by, the preferred one first."""

    error_code: str
    columns: Mapping[str, tuple[str, ...]]
    required: tuple[str, ...]
    example: str


class Table:
    """The columns of a layout, as trimmed text. One that the file lacks is all blank."""

    def __init__(self, path: FilePath, layout: Layout) -> None:
        self._path = os.fspath(path)
        self._layout = layout
        text = read_text(path, MAX_TABLE_BYTES)
        if text.count("\n") > MAX_LINES:
            raise self.error(None, f"There are more than {MAX_LINES:,} lines. Split the file.")
        header_line, self.delimiter, header = self._find_header(text)
        places = self._place_columns(header_line, header)
        self.headings = {name: plain_name(header[place]) for name, place in places.items()}
        self.lines: list[int] = []
        self._cells: dict[str, list[str]] = {name: [] for name in places}
        columns = [(self._cells[name].append, place) for name, place in places.items()]
        for line, row in self._body(text, header_line, header):
            self.lines.append(line)
            for append, place in columns:
                append(row[place])

    def cells(self, name: str) -> list[str]:
        return self._cells.get(name) or [""] * len(self.lines)

    def convert(self, name: str, read: Callable[[str], T]) -> list[T | None]:
        """Read each distinct cell once. `read` raises ValueError with the cause and the fix.

        A blank cell, or a placeholder for one, gives None.
        """
        cells = self.cells(name)
        values: dict[str, T | None] = dict.fromkeys(cells)
        for cell in values:
            if cell.lower() not in _NO_VALUE:
                try:
                    values[cell] = read(cell)
                except ValueError as error:
                    raise self.cell_error(name, cell, str(error)) from None
        return [values[cell] for cell in cells]

    def prefix(self, name: str, *, by: str) -> None:
        """Join a value that is split over two columns, as a date and its time of day."""
        pairs = zip(self.cells(by), self.cells(name), strict=True)
        self._cells[name] = [f"{first} {second}".strip() for first, second in pairs]

    def cell_error(self, name: str, cell: str, problem: str) -> TidebookError:
        """An error at the first row that has `cell` in this column."""
        line = self.lines[self.cells(name).index(cell)]
        return self.error(line, f"{self.headings.get(name, name)} {shown(cell)} {problem}")

    def error(self, line: int | None, message: str) -> TidebookError:
        return error_at(self._layout.error_code, self._path, line, message)

    def _find_header(self, text: str) -> tuple[int, str, list[str]]:
        """The first line that names every required column, whatever stands above it."""
        required = self._layout.required
        declared = _DECLARED_DELIMITER.match(text)
        delimiters = (declared[1].strip('"') if declared else "") + _DELIMITERS
        nearest: tuple[int, str, list[str]] | None = None
        for number, line in enumerate(islice(_lines(text), MAX_HEADER_LINE), 1):
            for delimiter in delimiters:
                cells = line[:MAX_ROW_CHARACTERS]
                row = next(csv.reader([cells], delimiter=delimiter, skipinitialspace=True), [])
                found = self._match(row)
                missing = [name for name in required if name not in found]
                if not missing:
                    return number, delimiter, [cell.strip() for cell in row]
                if len(missing) < len(nearest[2] if nearest else required):
                    nearest = number, line.strip(), missing
        advice = f"Start the file with a header like {self._layout.example}"
        if nearest is None:
            raise self.error(None, f"There is no header. {advice}")
        number, line, missing = nearest
        raise self.error(number, f"The header {shown(line)} lacks {', '.join(missing)}. {advice}")

    def _match(self, header: list[str]) -> dict[str, list[int]]:
        """Where each column stands. A heading may end in a remark, as in "Price (USD)"."""
        places: dict[str, list[int]] = {}
        remarked: dict[str, list[int]] = {}
        for place, cell in enumerate(header):
            if cell:
                places.setdefault(plain_name(cell), []).append(place)
                remarked.setdefault(plain_name(cell.partition("(")[0]), []).append(place)
        found = {}
        for name, headings in self._layout.columns.items():
            matches = (among[h] for among in (places, remarked) for h in headings if h in among)
            if match := next(matches, None):
                found[name] = match
        return found

    def _place_columns(self, line: int, header: list[str]) -> dict[str, int]:
        found = self._match(header)
        for first, *others in found.values():
            if others:
                raise self.error(line, f"Two columns are named {shown(header[first])}. Rename one.")
        places = {name: first for name, (first,) in found.items()}
        # Extra columns are ignored, so a misspelt optional one would be lost in silence.
        extra = [plain_name(cell) for at, cell in enumerate(header) if at not in places.values()]
        for name in self._layout.columns:
            if name not in places and (near := get_close_matches(name, extra, 1, cutoff=0.85)):
                problem = f"There is no column {shown(near[0])}. Did you mean {name!r}?"
                raise self.error(line, problem)
        return places

    def _body(
        self, text: str, header_line: int, header: list[str]
    ) -> Iterator[tuple[int, list[str]]]:
        """Rows that are at least as wide as the header, without blank ones and comments."""
        width = max(place for place, cell in enumerate(header, 1) if cell)
        for line, row in self._rows(text, header_line):
            if not any(row) or row == header or (row[0].startswith("#") and not any(row[1:])):
                continue
            if len(row) < width:
                row += [""] * (width - len(row))
            elif len(row) > width and any(row[width:]):
                problem = (
                    f"{shown(self.delimiter.join(row))} has more cells than the header's {width}. "
                    f"Put quotes around a value that holds {self.delimiter!r}."
                )
                raise self.error(line, problem)
            yield line, row

    def _rows(self, text: str, header_line: int) -> Iterator[tuple[int, list[str]]]:
        """Each row below the header, with the line where it starts."""
        start, size = header_line + 1, 0
        padded_quote = re.compile(f'" +(?={re.escape(self.delimiter)}|$)')

        def bounded_lines() -> Iterator[str]:
            nonlocal size
            for line in islice(_lines(text), header_line, None):
                size += len(line)
                if size > MAX_ROW_CHARACTERS:
                    problem = f"The row has more than {MAX_ROW_CHARACTERS:,} characters."
                    raise self.error(start, f"{problem} Close its quotes, or shorten it.")
                yield padded_quote.sub('"', line) if '"' in line else line

        # Unless it is strict, the reader lets an open quote swallow the rows after it.
        reader = csv.reader(
            bounded_lines(), delimiter=self.delimiter, skipinitialspace=True, strict=True
        )
        try:
            for row in reader:
                yield start, [cell.strip() for cell in row]
                start, size = header_line + reader.line_num + 1, 0
        except csv.Error:
            line = next(islice(_lines(text), start - 1, None), "").strip()
            problem = f"{shown(line)} has a stray quote. Close it, or double a quote in a value."
            raise self.error(start, problem) from None


def _lines(text: str) -> Iterator[str]:
    return (match[0] for match in _LINE.finditer(text))
