from decimal import Decimal

import pytest

from tidebook.clients.files import PricePoint, read_prices
from tidebook.messages.errors import TidebookError

MIDNIGHT_MS = 1_710_460_800_000  # 15 March 2024
AFTERNOON_MS = MIDNIGHT_MS + (13 * 60 + 45) * 60_000
DAY_MS = 86_400_000


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "prices.csv").write_text(text, encoding="utf-8")
        return read_prices(tmp_path / "prices.csv")

    return read


def test_a_candle_gives_its_close(read):
    text = "Timestamp;Open;High;Low;Close\n2024-03-15 13:45;1.200;1.300,5;1.100;1.250\n"
    assert read(text) == [PricePoint(AFTERNOON_MS, Decimal(1250))]


def test_points_come_oldest_first_without_repeats(read):
    text = "time,symbol,price\n60,ETH,2.5\n0,ETH,2\n0,BTC,9\n60,ETH,2.50\n"
    assert read(text) == [
        PricePoint(0, Decimal(2), "ETH"),
        PricePoint(0, Decimal(9), "BTC"),
        PricePoint(60_000, Decimal("2.5"), "ETH"),
    ]


@pytest.mark.parametrize(
    ("time", "expected_ms"),
    [
        ("1710510300", AFTERNOON_MS),
        ("1710510300,2509", AFTERNOON_MS + 250),
        ("1710510300250", AFTERNOON_MS + 250),
        ("1710510300250999", AFTERNOON_MS + 250),
        ("1710510300250999999", AFTERNOON_MS + 250),
        ("1.7105103E+09", AFTERNOON_MS),
        ("2024-03-15T13:45:00.25Z", AFTERNOON_MS + 250),
        ("2024-03-15 19:15:00+05:30", AFTERNOON_MS),
        ("2024/3/15 8:45 -0500", AFTERNOON_MS),
        ("2024.03.15 13:45:00 UTC", AFTERNOON_MS),
        ("15.03.2024 13:45", AFTERNOON_MS),
        ("15/03/2024 13:45", AFTERNOON_MS),
        ("3/15/24 1:45 PM", AFTERNOON_MS),
        ("3/15/2024 12:00:00 AM", MIDNIGHT_MS),
        ("Fri, 15 Mar 2024 13:45:00 GMT", AFTERNOON_MS),
        ("March 15th, 2024", MIDNIGHT_MS),
        ("15-Mar-24", MIDNIGHT_MS),
        ("20240315", MIDNIGHT_MS),
        ("20240315134500", AFTERNOON_MS),
        ("20240315 13:45:00", AFTERNOON_MS),
        ("13:45", AFTERNOON_MS - MIDNIGHT_MS),
    ],
)
def test_spellings_of_a_time(read, time, expected_ms):
    assert read(f'time,price\n"{time}",1')[0].time_ms == expected_ms


@pytest.mark.parametrize(
    ("text", "expected_ms"),
    [
        ("date,time,price\n2024-03-15,13:45,1", AFTERNOON_MS),
        ("date,time,price\n2024-03-15,1710510300,1", AFTERNOON_MS),
        ("Date,Close\n2024-03-15,1", MIDNIGHT_MS),
        ("Time (ms),price\n1500,1", 1500),
        ("time_s,price\n45366,1", 45_366_000),
    ],
)
def test_headings_say_where_the_time_is_and_in_what_unit(read, text, expected_ms):
    assert read(text)[0].time_ms == expected_ms


@pytest.mark.parametrize("dates", [("12/03/2024", "15/03/2024"), ("03/12/2024", "03/15/2024")])
def test_one_date_settles_the_order_of_day_and_month_for_all(read, dates):
    points = read("time,price\n" + "".join(f"{date},1\n" for date in dates))
    assert [point.time_ms for point in points] == [MIDNIGHT_MS - 3 * DAY_MS, MIDNIGHT_MS]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,price\n", "There are no prices"),
        ("time,open\n1,2", "line 1: .* lacks price"),
        ("time,price\n01/02/2024,1", "line 2: time '01/02/2024' may have the day or the month"),
        ("time,price\n13/02/2024,1\n02/14/2024,1", "line 3: .* orders day and month unlike"),
        ("time,price\n24-03-15,1", "line 2: time '24-03-15' is not a time"),
        ("time,price\n2024-02-30,1", "line 2: .* is not in the calendar"),
        ("time,price\n45:10.2,1", "line 2: .* is not a time"),
        ("time,price\n2024-03-15 13:45 EST,1", "line 2: .* is not a time"),
        ("time,price\n1969-12-31,1", "line 2: .* is before 1970"),
        ("time,price\n1e30,1", "line 2: .* is out of range"),
        ("time,price\n45366.5,1", "line 2: .* spreadsheet's day number"),
        ("date,time,price\n20240315,134500,1", "line 2: time '134500' is ambiguous"),
        ("time,close\n1,5\n2,\n", "line 3: The row has no close"),
        ("time,price\n1,0", "line 2: The price 0 is not above 0"),
        ("time,price\n1,5\n1,6", "line 3: The price 6 has the same time as 5 on line 2"),
    ],
)
def test_wrong_or_ambiguous_prices_are_refused_by_line(read, text, message):
    with pytest.raises(TidebookError, match=message) as refusal:
        read(text)
    assert refusal.value.code == "BAD_PRICES"
