"""From the rows of an order flow to the exchange's commands."""

from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal
from functools import cache
from itertools import count
from typing import Final, NamedTuple

from tidebook.clients.files import FlowCommand
from tidebook.messages import limits
from tidebook.messages.codes import Code
from tidebook.messages.errors import TidebookError
from tidebook.messages.markets import PairSpec
from tidebook.messages.orders import (
    Batch,
    CancelOrder,
    Entry,
    OrderType,
    PlaceOrder,
    ReduceOrder,
    TimeInForce,
)
from tidebook.messages.units import Inexact, to_atoms

BATCH_SIZE: Final = 100

_TERMS: Final[dict[str | None, tuple[OrderType, TimeInForce]]] = {
    "limit": ("limit", "GTC"),
    "market": ("market", "GTC"),
    "ioc": ("limit", "IOC"),
    "fok": ("limit", "FOK"),
    "post_only": ("limit", "PO"),
}


class Step(NamedTuple):
    """One row. `account` is the file's name for who sends it, and `time` is in seconds."""

    account: str | None
    entry: Entry
    time: Decimal | None


class Script(NamedTuple):
    """`unfit` has a code for each row that is finer than the market, and so has no step.

    `file_ids` leads back from the client ids that stand in for ids which are too long.
    """

    steps: list[Step]
    unfit: list[Code]
    file_ids: dict[str, str]


def translate(flow: Sequence[FlowCommand], spec: PairSpec) -> Script:
    """An order's id is its client id, so each account has ids of its own.

    A cancel or a reduce that names no account comes from the last to place that id.
    """
    aliases = _aliases(flow)
    owners: dict[str, str | None] = {}
    script = Script([], [], {alias: name for name, alias in aliases.items()})
    atoms = cache(_atoms)
    for command in flow:
        account, client_id = command.account, aliases.get(command.id, command.id)
        if command.action == "place":
            owners[command.id] = account
        elif account is None:
            account = owners.get(command.id)
        amount = atoms(command.amount, spec.base_decimals)
        price = atoms(command.price, spec.price_decimals)
        if amount is None or price is None:
            script.unfit.append(Code.AMOUNT_PRECISION if amount is None else Code.PRICE_PRECISION)
            continue
        if max(amount, price) > limits.MAX_AMOUNT:
            message = f"A number on line {command.line} has more digits than the market can hold."
            raise TidebookError("BAD_FLOW", f"{message} Correct the row.")
        entry: Entry
        if command.side is not None:
            kind, time_in_force = _TERMS[command.type]
            entry = PlaceOrder(command.side, kind, amount, price, time_in_force, "none", client_id)
        elif command.action == "reduce":
            entry = ReduceOrder(client_id, amount)
        else:
            entry = CancelOrder(client_id)
        script.steps.append(Step(account, entry, command.time))
    return script


def batches(steps: Iterable[Step], size: int = BATCH_SIZE) -> Iterator[tuple[str | None, Batch]]:
    """Runs of one account's steps, in order. An order that can fail its whole list goes alone."""
    account: str | None = None
    entries: list[Entry] = []
    is_closed = False
    for step in steps:
        goes_alone = _can_fail_list(step.entry)
        if entries and (is_closed or goes_alone or step.account != account):
            yield account, Batch(entries)
            entries = []
        account = step.account
        entries.append(step.entry)
        is_closed = goes_alone or len(entries) == size
    if entries:
        yield account, Batch(entries)


def _can_fail_list(entry: Entry) -> bool:
    """Other traders' prices can make a market order cost more than was deposited for it."""
    return isinstance(entry, PlaceOrder) and (
        entry.time_in_force == "FOK" or entry.type == "market"
    )


def _aliases(flow: Sequence[FlowCommand]) -> dict[str, str]:
    ids = dict.fromkeys(command.id for command in flow)
    unused = (alias for number in count(1) if (alias := f"#{number}") not in ids)
    return {name: next(unused) for name in ids if len(name.encode()) > limits.MAX_TEXT_BYTES}


def _atoms(number: Decimal | None, decimals: int) -> int | None:
    try:
        return to_atoms(number or 0, decimals)
    except Inexact:
        return None
