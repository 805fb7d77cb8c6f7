"""Times an index update that affects no one, on markets with few and with many positions.

This is the Perpetual's own work on the Oracle's letter, with no socket or journal.
"""

from statistics import median
from time import perf_counter

from msgspec.structs import replace

from tidebook.actors.actor import Actor
from tidebook.actors.spawn import restore, spawn
from tidebook.actors.states import PerpetualState, PositionState
from tidebook.messages import addresses
from tidebook.messages.letters import Ack, Letter, RegistryState, StartMarket
from tidebook.messages.markets import PerpetualSpec, Rules
from tidebook.messages.oracle import IndexSet

SIZES = 1_000, 100_000
ROUNDS = 21
UPDATES_PER_ROUND = 1_000

DOLLAR = 10**6
SPEC = PerpetualSpec("ETH", "USD", 6, 100 * 10**18, Rules(1))
ADDRESS = addresses.market(SPEC.symbol)


def market_with(size: int) -> Actor:
    """Longs and shorts of one contract at 100, with margins from 20 to 100."""
    registry = RegistryState(bytes(32), True, bytes(32), [], [], [], [])
    empty = spawn(Letter(addresses.FACTORY, ADDRESS, 1, StartMarket(registry, SPEC)), 0)
    if empty is None or not isinstance(body := empty.body(), PerpetualState):
        raise RuntimeError("the market did not start")
    positions = []
    for n in range(size):
        sign, margin = 1 if n % 2 else -1, 20 * DOLLAR + 80 * DOLLAR * n // size
        account = n.to_bytes(32)
        positions.append(PositionState(n + 1, account, 0, sign, 1, 100 * DOLLAR, margin, 0, False))
    body = replace(body, positions=positions, next_position_id=size + 1)
    return restore(replace(empty.state(), body=body))


def time_round(market: Actor) -> float:
    """Microseconds per update, with the index between 95 and 105."""
    mail = market.context.mail
    first = mail.received_from(addresses.ORACLE) + 1
    letters = [
        Letter(addresses.ORACLE, ADDRESS, n, IndexSet(SPEC.symbol, (95 + n % 11) * 10**18, 0, None))
        for n in range(first, first + UPDATES_PER_ROUND)
    ]
    started = perf_counter()
    for letter in letters:
        market.deliver(letter, 0)
    seconds = perf_counter() - started
    if len(market.drain().events) != len(letters):
        raise RuntimeError("an update was ignored, or affected a position")
    mail.acknowledge(Ack(addresses.ORACLE, ADDRESS, letters[-1].number))
    return seconds / len(letters) * 1e6


def main() -> None:
    markets = [market_with(size) for size in SIZES]
    # The markets take turns, so that a busy machine slows both alike.
    rounds = [[time_round(market) for market in markets] for _ in range(ROUNDS)]
    few, many = (median(times) for times in zip(*rounds, strict=True))
    for size, microseconds in zip(SIZES, (few, many), strict=True):
        print(f"{size:>7,} positions: {microseconds:.1f} µs per update")
    print(f"ratio: {many / few:.2f}")


if __name__ == "__main__":
    main()
