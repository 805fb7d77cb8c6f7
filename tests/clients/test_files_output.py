import csv
from decimal import Decimal

import pytest

from tidebook.clients.files import write_csv
from tidebook.messages.errors import TidebookError


def test_ordinary_ids_and_numbers_are_written_unchanged(tmp_path):
    rows = [("a-17", 2002000000000001, Decimal("1E-8")), ("-5", None, Decimal("-2.5E+3"))]
    write_csv(tmp_path / "out.csv", ["taker", "maker", "price"], rows)
    assert (tmp_path / "out.csv").read_bytes() == (
        b"taker,maker,price\na-17,2002000000000001,0.00000001\n-5,,-2500\n"
    )


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("=1+1", "'=1+1"),
        ("+A1", "'+A1"),
        ("-1+A1", "'-1+A1"),
        ("@SUM(A1)", "'@SUM(A1)"),
        ("  =A1", "'  =A1"),
        ("\t=A1", "\t'=A1"),
        ("a\r=A1", "a\r'=A1"),
        ("a;=A1", "a;'=A1"),
        ('a;"=A1', "a;'\"=A1"),
        ('Zoë said "a, b"', 'Zoë said "a, b"'),
    ],
)
def test_text_cannot_become_a_formula_under_any_delimiter(tmp_path, text, expected):
    write_csv(tmp_path / "out.csv", [text], [[text]])
    with (tmp_path / "out.csv").open(encoding="utf-8", newline="") as file:
        assert list(csv.reader(file)) == [[expected], [expected]]


def test_a_path_that_cannot_be_written_is_named(tmp_path):
    with pytest.raises(TidebookError, match="absent") as refusal:
        write_csv(tmp_path / "absent" / "out.csv", ["id"], [])
    assert refusal.value.code == "FILE_NOT_WRITABLE"
