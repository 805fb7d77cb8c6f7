from decimal import Decimal

import pytest
from msgspec.structs import replace

from tidebook.clients.files import FlowCommand, read_flow, table
from tidebook.messages.errors import TidebookError

HEADER = "time,action,id,account,side,type,price,amount\n"
FLOW = HEADER + (
    "1700000000.25,place,7,ann,buy,post_only,2500.5,1.5\n"
    "1700000001,reduce,7,ann,,,,0.25\n"
    "1700000002,place,8,ben,sell,market,,2\n"
    "1700000003,cancel,7,ann,,,,\n"
)
START = Decimal(1_700_000_000)
COMMANDS = [
    FlowCommand(
        2,
        START + Decimal("0.25"),
        "place",
        "7",
        "ann",
        "buy",
        "post_only",
        Decimal("2500.5"),
        Decimal("1.5"),
    ),
    FlowCommand(3, START + 1, "reduce", "7", "ann", amount=Decimal("0.25")),
    FlowCommand(4, START + 2, "place", "8", "ben", "sell", "market", None, Decimal(2)),
    FlowCommand(5, START + 3, "cancel", "7", "ann"),
]


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "flow.csv").write_text(text, encoding="utf-8")
        return read_flow(tmp_path / "flow.csv")

    return read


def with_rows(change):
    return "".join(",".join(change(line.split(","))) + "\n" for line in FLOW.splitlines())


def with_amounts(*amounts, delimiter=",", price="5", time=""):
    rows = [[time, "place", "1", "", "buy", "limit", price, f'"{n}"'] for n in amounts]
    return HEADER.replace(",", delimiter) + "\n".join(map(delimiter.join, rows))


def test_each_row_becomes_a_typed_command(read):
    assert read(FLOW) == COMMANDS


SAME_FLOW = {
    "tabs": FLOW.replace(",", "\t"),
    "semicolons and decimal commas": FLOW.replace(",", ";").replace(".", ","),
    "declared delimiter": "sep=^\n" + FLOW.replace(",", "^"),
    "title": 'Orders, "March\nprice,list\n\n' + FLOW,
    "blank rows": FLOW.replace("\n", "\n\n,,,,,,,\n"),
    "comments": FLOW.replace("\n", "\n# a remark\n"),
    "header again": FLOW + HEADER,
    "padded quotes": with_rows(lambda row: [f' "{cell}" ' for cell in row]),
    "reversed columns": with_rows(reversed),
    "extra column": with_rows(lambda row: ['"a, note"', *row, ""]),
    "short rows": FLOW.replace(",,,,\n", "\n"),
    "other spellings": FLOW.replace("post_only", "Post-Only").replace("id,", "Order ID,"),
    "remark in a heading": FLOW.replace("price", "PRICE (USD)"),
    "placeholders": FLOW.replace(",,,,\n", ",-,NULL,NaN,n/a\n"),
    "unused cells": FLOW.replace(",,,,\n", ",buy,limit,1,1\n").replace("market,", "market,0"),
    "exponents": FLOW.replace("2500.5", "2.5005E+03").replace(",0.25", ",25e-2"),
    "ids from a data frame": FLOW.replace(",7,", ",7.0,", 1),
    "guarded ids": FLOW.replace(",7,", ',="7",'),
    "dates": FLOW.replace("1700000000.25", "2023-11-14T22:13:20.25Z"),
}


@pytest.mark.parametrize("form", SAME_FLOW)
def test_an_ordinary_form_gives_the_same_commands(read, form):
    assert [replace(c, line=0) for c in read(SAME_FLOW[form])] == [
        replace(c, line=0) for c in COMMANDS
    ]


def test_time_and_account_are_optional(read):
    assert read("action,id,side,type,price,amount\ncancel,7") == [
        FlowCommand(2, None, "cancel", "7")
    ]


def test_lines_count_titles_blank_rows_and_line_breaks_in_cells(read):
    text = 'Title\naction,id,side,type,price,amount,note\n\ncancel,1,,,,,"a\nb"\ncancel,2\n'
    assert [command.line for command in read(text)] == [4, 6]


def test_ids_are_text(read):
    ids = ["007", "7", "NA", "1e5", "1.0", "1.1", "2002000000000001"]
    assert [c.id for c in read(HEADER + "".join(f",cancel,{i}\n" for i in ids))] == ids


def test_an_accent_names_one_account_however_it_is_composed(read):
    commands = read(HEADER + ",cancel,1,Zo\xeb\n,cancel,2,Zoe\u0308\n")
    assert {command.account for command in commands} == {"Zoë"}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (with_amounts("1.234"), ["1.234"]),
        (with_amounts("1,234", "0.5"), ["1234", "0.5"]),
        (with_amounts("1,234", "0,5"), ["1.234", "0.5"]),
        (with_amounts("1.234", "1.234,5"), ["1234", "1234.5"]),
        (with_amounts("1,234", price="5.25"), ["1234"]),
        (with_amounts("1.234", delimiter=";", time="1700000000.5"), ["1.234"]),
        (with_amounts("1,234E+03"), ["1234"]),
        (with_amounts("1\xa0234,5", "1'234", ",5"), ["1234.5", "1234", "0.5"]),
        (with_amounts("$1,234,567.25", "1e3", "0"), ["1234567.25", "1000", "0"]),
        (with_amounts("9" * 20 + "." + "1" * 36), ["9" * 20 + "." + "1" * 36]),
    ],
)
def test_numbers_are_exact_under_the_mark_that_the_file_proves(read, text, expected):
    assert [str(command.amount) for command in read(text)] == expected


WRONG = {
    "flow.csv: There is no header": "",
    "line 1: The header .* lacks amount": FLOW.replace("amount", "much"),
    "line 1: .*'acount'. Did you mean 'account'": FLOW.replace("account", "acount"),
    "line 1: Two columns are named 'price'": FLOW.replace("time", "price"),
    "line 2: .* more cells than the header's 8": FLOW.replace("1.5", "1,5"),
    "line 3: .* stray quote": FLOW.replace("reduce", '"reduce'),
    "line 5: action 'cancle' .* Did you mean 'cancel'": FLOW.replace("cancel", "cancle"),
    "line 4: The row has no id": FLOW.replace(",8,", ",,"),
    "line 2: The place of '7' has no price": FLOW.replace("2500.5", ""),
    "line 3: The reduce of '7' has no amount": FLOW.replace(",0.25", ","),
    "line 2: amount -1.5 is negative": FLOW.replace("1.5", "-1.5"),
    "line 4: id '2.00235E.15' was rounded": FLOW.replace(",8,", ",2.00235E+15,"),
    "line 4: id .* is too long": FLOW.replace(",8,", f",{'8' * 257},"),
    "line 3: time '1.7E.09' was rounded": FLOW.replace("1700000001", "1.7E+09"),
    "line 4: id '2002000000000010' is placed twice": HEADER
    + "".join(f",place,20020000000000{n},,buy,limit,1,1\n" for n in (10, 20, 10)),
    "line 3: amount '1,234' is ambiguous. Write 1234, or 1,2340": with_amounts("2", "1,234"),
    "line 2: amount '1.234' is ambiguous": with_amounts("1.234", delimiter=";"),
    "line 2: amount '2,500' is ambiguous": with_amounts("2,500", time="1700000000.5"),
    "line 3: amount '2,5' has another decimal mark": with_amounts("1.5", "2,5"),
    "line 2: amount 'inf' is not a number": with_amounts("inf"),
    "line 2: amount '1e999999999999' is out of range": with_amounts("1e999999999999"),
    "line 2: amount '1e-37' is out of range": with_amounts("1e-37"),
    "line 2: amount .* is too long for a number": with_amounts("9" * 5000),
    "line 2: The row has more than 65,536 characters": HEADER + "," * 70_000,
    "more than 2,000,000 lines": HEADER + "\n" * table.MAX_LINES,
}


@pytest.mark.parametrize("message", WRONG)
def test_a_wrong_or_ambiguous_flow_is_refused_by_line(read, message):
    with pytest.raises(TidebookError, match=message) as refusal:
        read(WRONG[message])
    assert refusal.value.code == "BAD_FLOW"
    assert "flow.csv" in refusal.value.message
