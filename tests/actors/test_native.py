"""The copies that compiled code reads must keep up with their records."""

import pytest
from msgspec.structs import asdict, astuple

from tidebook.actors.book.order import Balance, Order
from tidebook.actors.native import NativeRequest, NativeRules
from tidebook.messages import limits
from tidebook.messages.envelope import Request
from tidebook.messages.markets import Rules
from tidebook.messages.orders import PlaceOrder, SpotOptions

TERMS = PlaceOrder("sell", "limit", 3, 4, "PO", "none", "mine", SpotOptions(), "app", None, 90_000)


class LaterRequest(Request, frozen=True):
    added: str = "in a later release"


class LaterPlaceOrder(PlaceOrder, frozen=True):
    added: str = "in a later release"


def test_a_request_that_has_grown_is_read():
    record = LaterRequest(b"account", 1, 2, b"salt", TERMS, b"signer", b"router")
    request = NativeRequest(record)
    names = ("account", "nonce", "command", "signer", "router")
    assert [getattr(request, name) for name in names] == [getattr(record, name) for name in names]


def test_an_order_whose_command_has_grown_is_read():
    order = Order(1, LaterPlaceOrder(*astuple(TERMS)), Balance(b"account", 0), 0, 0)
    report = asdict(order.report("new", None, None))
    shared = report.keys() & asdict(TERMS).keys()
    assert len(shared) == 9
    assert {name: report[name] for name in shared} == {n: getattr(TERMS, n) for n in shared}


def test_every_rule_is_copied():
    record = Rules(*range(1, 14), False, True, False, True)
    rules = NativeRules(record)
    assert {name: getattr(rules, name) for name in Rules.__struct_fields__} == asdict(record)


@pytest.mark.parametrize("most", [5, 2**60, 2**60 + 1, limits.MAX_AMOUNT])
def test_the_highest_cost_is_exact_on_both_sides_of_a_machine_word(most):
    rules = NativeRules(Rules(1, max_cost=most))
    assert (rules.exceeds_max_cost(most), rules.exceeds_max_cost(most + 1)) == (False, True)
