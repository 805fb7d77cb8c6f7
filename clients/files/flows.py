"""Order flow files: the commands that `tidebook replay` plays."""

import re
from collections.abc import Callable
from decimal import Decimal
from typing import Final, Literal, TypeAlias, TypeVar, get_args
from unicodedata import normalize

from msgspec import Struct

from tidebook.clients.files.columns import read_numbers
from tidebook.clients.files.table import Layout, Table
from tidebook.clients.files.times import TIME_HEADINGS, read_times
from tidebook.messages.text.decoding import FilePath
from tidebook.messages.text.wording import plain_name, shown, suggestion

FlowAction: TypeAlias = Literal["place", "reduce", "cancel"]
FlowSide: TypeAlias = Literal["buy", "sell"]
FlowType: TypeAlias = Literal["limit", "market", "ioc", "fok", "post_only"]

Word = TypeVar("Word", bound=str)

_LAYOUT: Final = Layout(
    error_code="BAD_FLOW",
    columns={
        "time": TIME_HEADINGS,
        "date": ("date",),
        "action": ("action",),
        "id": ("id", "order_id"),
        "account": ("account", "account_id"),
        "side": ("side",),
        "type": ("type", "order_type"),
        "price": ("price",),
        "amount": ("amount", "quantity", "qty", "size"),
    },
    required=("action", "id", "side", "type", "price", "amount"),
    example="time,action,id,account,side,type,price,amount",
)

_SCIENTIFIC: Final = re.compile(r"\d(?:[.,]\d+[eE]\+?|[eE]\+)\d+")
_WHOLE_WITH_POINT: Final = re.compile(r"\d+\.0")
_MAX_NAME_CHARACTERS: Final = 256
_SPREADSHEET_DIGITS: Final = 15
_KEEP_DIGITS: Final = "Import the original into the spreadsheet with this column as text."


class FlowCommand(Struct, frozen=True, gc=False):
    """One row. `time` is in seconds, and a field that its action does not use is None.

    A `place` has a side, a type, an amount and, unless it is a market order, a price.
    A `reduce` has the amount to take off.
    """

    line: int
    time: Decimal | None
    action: FlowAction
    id: str
    account: str | None = None
    side: FlowSide | None = None
    type: FlowType | None = None
    price: Decimal | None = None
    amount: Decimal | None = None


def read_flow(path: FilePath) -> list[FlowCommand]:
    """The commands in file order. What only an exchange can judge, such as a zero, is kept."""
    table = Table(path, _LAYOUT)
    rows = zip(
        table.lines,
        read_times(table),
        table.convert("action", _one_of(get_args(FlowAction))),
        _read_names(table, "id"),
        _read_names(table, "account"),
        table.convert("side", _one_of(get_args(FlowSide))),
        table.convert("type", _one_of(get_args(FlowType))),
        read_numbers(table, "price", witnesses=["amount"]),
        read_numbers(table, "amount", witnesses=["price"]),
        strict=True,
    )
    commands = []
    for line, time, action, order, account, side, kind, price, amount in rows:
        if action is None or order is None:
            raise table.error(line, f"The row has no {'id' if action else 'action'}. Fill it in.")
        if action != "place":
            side = kind = price = None
        if action == "cancel":
            amount = None
        elif kind == "market":
            price = price or None
        command = FlowCommand(line, time, action, order, account, side, kind, price, amount)
        if action != "cancel" and (problem := _problem_with(command)):
            raise table.error(line, problem)
        commands.append(command)
    _check_long_ids(table, commands)
    return commands


def _problem_with(command: FlowCommand) -> str | None:
    needed = ["amount"]
    if command.action == "place":
        needed += ["side", "type"] if command.type == "market" else ["side", "type", "price"]
    for name in needed:
        if getattr(command, name) is None:
            return f"The {command.action} of {shown(command.id)} has no {name}. Fill it in."
    for name, number in (("price", command.price), ("amount", command.amount)):
        if number is not None and number < 0:
            return f"{name} {number:f} is negative. Write it without the sign."
    return None


def _one_of(words: tuple[Word, ...]) -> Callable[[str], Word]:
    by_letters = {word.replace("_", ""): word for word in words}

    def read(cell: str) -> Word:
        word = by_letters.get(plain_name(cell).replace("_", ""))
        if word is None:
            raise ValueError(f"is not known. {suggestion(cell, words)}")
        return word

    return read


def _read_names(table: Table, column: str) -> list[str | None]:
    """Ids and accounts are text: 007 is not 7, and NA is a name."""
    cells = table.cells(column)
    names = dict.fromkeys(cells, "")
    for cell in names:
        if len(cell) > _MAX_NAME_CHARACTERS:
            problem = f"is too long. Use at most {_MAX_NAME_CHARACTERS} characters."
            raise table.cell_error(column, cell, problem)
        if _SCIENTIFIC.fullmatch(cell):
            raise table.cell_error(column, cell, f"was rounded by a spreadsheet. {_KEEP_DIGITS}")
        # ="007" is how an export keeps a spreadsheet from reading a name as a number.
        guarded = cell.startswith('="') and cell.endswith('"')
        names[cell] = normalize("NFC", cell[2:-1] if guarded else cell)
    # A data frame writes 17 as 17.0. Beside a name like 17.1, the point is meant.
    dotted = {cell: name for cell, name in names.items() if "." in name}
    if all(map(_WHOLE_WITH_POINT.fullmatch, dotted.values())):
        names |= {cell: name.removesuffix(".0") for cell, name in dotted.items()}
    return [names[cell] or None for cell in cells]


def _check_long_ids(table: Table, commands: list[FlowCommand]) -> None:
    """A spreadsheet zeroes the digits after the 15th, which merges neighbouring orders."""
    placed: set[str] = set()
    repeat = None
    for command in commands:
        if command.action == "place" and len(command.id) > _SPREADSHEET_DIGITS:
            if not command.id.isdigit() or command.id[_SPREADSHEET_DIGITS:].strip("0"):
                return
            if repeat is None and command.id in placed:
                repeat = command
            placed.add(command.id)
    if repeat is not None and len(placed) > 1:
        problem = (
            f"id {shown(repeat.id)} is placed twice, and every long id ends in zeros, "
            f"as if a spreadsheet had rounded them. {_KEEP_DIGITS}"
        )
        raise table.error(repeat.line, problem)
