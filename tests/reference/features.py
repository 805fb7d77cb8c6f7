"""Names what a step did, so that a test can tell whether its runs reach the rules."""

from tidebook.messages.codes import Code
from tidebook.messages.markets import Deposited, Withdrawn
from tidebook.messages.orders import Batch, CancelRejected, OrderChanged, Traded

OPTIONS = ("quote_amount", "best_level_only", "max_fills", "min_receive", "external_funds")


def features_of(command, reply, events):
    """`reply` is a code if the command was refused."""
    name = type(command).__name__
    if isinstance(reply, Code):
        yield f"refused {reply.name}"
        if isinstance(command, Batch) and reply in (Code.FOK_NOT_FILLED, Code.INSUFFICIENT_FUNDS):
            yield "list refused"
    elif command is not None:
        yield name
    for event in events:
        if isinstance(event, OrderChanged):
            yield from _of_order(event)
        elif isinstance(event, Traded):
            yield from _of_trade(event)
        elif isinstance(event, CancelRejected):
            yield f"cancel rejected {event.code.name}"
        elif isinstance(event, Deposited | Withdrawn) and name in ("PlaceOrder", "Batch"):
            yield f"{type(event).__name__} for an order"


def _of_order(order):
    yield f"{order.status} {order.reason.name}" if order.reason else order.status
    if order.filled:
        yield f"traded {order.type} {order.time_in_force}"
        yield from (f"traded with {name}" for name in OPTIONS if getattr(order.options, name, 0))


def _of_trade(trade):
    facts = {
        f"{trade.kind} trade": True,
        f"trade on the {trade.book} book": True,
        "trade with oneself": trade.maker.account == trade.taker.account,
        "trade above 2^120": max(trade.amount, trade.cost) > 2**120,
        "maker fee": trade.maker.fee,
        "taker fee": trade.taker.fee,
        "router fee": trade.taker.router_fee,
        "gas fee": trade.taker.gas_fee,
    }
    return (name for name, holds in facts.items() if holds)
