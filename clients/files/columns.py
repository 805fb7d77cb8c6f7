"""Reads a column of numbers. Its cells, or its neighbours', show which decimal mark it uses."""

from collections.abc import Iterable
from decimal import Decimal
from functools import partial

from tidebook.clients.files.table import Table
from tidebook.messages.text.numbers import marks_in, read_number
from tidebook.messages.text.wording import shown


def read_numbers(table: Table, name: str, *, witnesses: Iterable[str]) -> list[Decimal | None]:
    """A column of numbers. If it does not prove its decimal mark, the `witnesses` columns may."""
    marks = marks_in(table.cells(name))
    if len(marks) > 1:
        first, second = marks.values()
        problem = f"has another decimal mark than {shown(first)} above it. Use one throughout."
        raise table.cell_error(name, second, problem)
    if not marks:
        marks = marks_in(cell for witness in witnesses for cell in table.cells(witness))
    if len(marks) == 1:
        return table.convert(name, partial(read_number, mark=next(iter(marks))))
    usual = None if marks else _usual_mark(table)
    return table.convert(
        name, lambda cell: read_number(cell, usual if usual and usual in cell else None)
    )


def _usual_mark(table: Table) -> str | None:
    """A hint that is enough to read 1.234 as a fraction, but never as thousands."""
    if marks := marks_in(table.cells("time")):
        return next(iter(marks)) if len(marks) == 1 else None
    # Semicolons are the custom where the comma is the decimal mark.
    return None if table.delimiter == ";" else "."
