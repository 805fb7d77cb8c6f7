"""Price files: a history of prices or candles that drives an index."""

from decimal import Decimal
from typing import Final

from msgspec import Struct

from tidebook.clients.files.columns import read_numbers
from tidebook.clients.files.table import Layout, Table
from tidebook.clients.files.times import TIME_HEADINGS, read_times, stated_unit
from tidebook.messages.text.decoding import FilePath

_LAYOUT: Final = Layout(
    error_code="BAD_PRICES",
    columns={
        "time": TIME_HEADINGS,
        "date": ("date",),
        "symbol": ("symbol", "market", "pair", "ticker"),
        "price": ("price", "close", "close_price"),
        "open": ("open",),
        "high": ("high",),
        "low": ("low",),
    },
    required=("time", "price"),
    example="time,price or time,open,high,low,close",
)

# The years 1982 to 2064, in the days since 1900 by which a spreadsheet stores a date.
_SPREADSHEET_DAYS: Final = range(30_000, 60_000)


class PricePoint(Struct, frozen=True, gc=False):
    """For a candle, its close at the time that its row gives."""

    time_ms: int
    price: Decimal
    symbol: str | None = None


def read_prices(path: FilePath) -> list[PricePoint]:
    """At least one point, oldest first. Prices are positive, and a symbol's times advance."""
    table = Table(path, _LAYOUT)
    if not table.lines:
        raise table.error(None, "There are no prices. Add a row under the header.")
    times = read_times(table)
    _check_not_day_numbers(table, times)
    prices = read_numbers(table, "price", witnesses=["open", "high", "low"])
    rows = zip(table.lines, times, prices, table.cells("symbol"), strict=True)
    points: dict[tuple[int, str], tuple[int, PricePoint]] = {}
    for line, time, price, symbol in rows:
        if time is None or price is None:
            heading = table.headings["time" if time is None else "price"]
            raise table.error(line, f"The row has no {heading}. Fill it in, or remove the row.")
        if price <= 0:
            raise table.error(line, f"The price {price:f} is not above 0. Correct the row.")
        numerator, denominator = time.as_integer_ratio()
        point = PricePoint(numerator * 1000 // denominator, price, symbol or None)
        first_line, first = points.setdefault((point.time_ms, symbol), (line, point))
        if first.price != price:
            problem = f"The price {price:f} has the same time as {first.price:f} on line"
            raise table.error(line, f"{problem} {first_line}. Keep one, or write finer times.")
    return sorted((point for _, point in points.values()), key=lambda point: point.time_ms)


def _check_not_day_numbers(table: Table, times: list[Decimal | None]) -> None:
    cell = table.cells("time")[0]
    if stated_unit(table) is not None or ":" in cell:
        return
    if all(time is not None and int(time) in _SPREADSHEET_DAYS for time in times):
        problem = (
            "may be seconds or a spreadsheet's day number. "
            "Format the column as dates, or name it time_s."
        )
        raise table.cell_error("time", cell, problem)
