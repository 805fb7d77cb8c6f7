"""An auditor that shares no arithmetic with the market.

It keeps each account's contracts and cash flows from the events alone, and holds them against the
market's answers and the token's custody.
"""

from collections import Counter

from tests.actors.perpetual.pit import RELAYER, TRADERS
from tests.harness import ADMIN, NETWORK_ID, token
from tidebook.messages import perpetuals
from tidebook.messages.envelope import order_hash
from tidebook.messages.markets import (
    Deposited,
    GetBook,
    GetBookOrders,
    GetFunds,
    GetMarket,
    Withdrawn,
)
from tidebook.messages.orders import OrderChanged, Traded
from tidebook.messages.signed_orders import SignedOrderFilled

ACCOUNTS = [*TRADERS, RELAYER, ADMIN]


def is_reduce_only(order):
    return order.options.reduce_only or order.options.kind in ("stop_loss", "take_profit", "close")


def side_of(order):
    """(account, subaccount, whether it would close a long)."""
    return order.account, order.options.subaccount, order.side == "sell"


class Shadow:
    def __init__(self, pit):
        self.pit = pit
        self.is_protected = pit.ask(pit.market, GetMarket()).risk.risk_model == "protected"
        self.contracts = Counter()
        self.cash = Counter()
        """Each account's funds plus margin, less the signed cost of its positions."""
        self.pools = self.held = pit.info().insurance
        self.relayer_fees = 0
        self.signed_amounts = {}
        self.reached = Counter()

    def note_signed(self, signed, amount):
        self.signed_amounts[order_hash(NETWORK_ID, self.pit.market, signed.terms)] = amount

    def follow(self, events):
        owners = {}
        for event in events:
            if isinstance(event, perpetuals.PositionChanged):
                owners[event.id] = event.account
        for event in events:
            self._follow(event, owners)

    def _follow(self, event, owners):
        reached = self.reached
        match event:
            case Deposited() | Withdrawn():
                amount = event.amount if isinstance(event, Deposited) else -event.amount
                self.cash[event.account] += amount
                self.held += amount
            case Traded():
                reached[f"{event.kind} trade"] += 1
                assert event.maker.base_change == -event.taker.base_change != 0
                for side in (event.maker, event.taker):
                    self.contracts[side.account] += side.base_change
                    self.cash[side.account] -= side.base_change * event.price
                    self._to_pools(side.account, side.fee)
                    self.pools -= side.relayer_fee
                    self.relayer_fees += side.relayer_fee
            case perpetuals.FundingSettled():
                reached["funding"] += event.per_contract != 0
                for account, contracts in self.contracts.items():
                    self.cash[account] -= contracts * event.per_contract
            case perpetuals.PositionLiquidated():
                reached["liquidation by " + ("caller" if event.liquidator else "engine")] += 1
                assert min(event.to_liquidator, event.to_insurance) >= 0
                self._to_pools(event.account, event.to_insurance + event.to_liquidator)
                reached["payout to a liquidated owner"] += event.to_owner > 0
                self._to_pools(event.liquidator, -event.to_liquidator)
            case perpetuals.PositionVaporized():
                reached["vaporization"] += 1
                assert event.to_insurance >= 0 or self.is_protected
                reached["insured slippage"] += event.to_insurance < 0
                self._to_pools(event.account, event.to_insurance)
            case perpetuals.DeficitCovered():
                reached["insured deficit"] += event.from_insurance > 0
                self._to_pools(
                    owners[event.position_id], -event.from_insurance - event.from_clawback
                )
            case perpetuals.ClawedBack():
                reached["clawback from profit"] += event.from_profit > 0
                reached["clawback from equity"] += event.from_equity > 0
                self._to_pools(event.account, event.from_profit + event.from_equity)
            case perpetuals.InsuranceFunded():
                self._to_pools(event.account, event.amount)
            case perpetuals.AuctionPoolCollected():
                self._to_pools(event.account, -event.amount)
            case SignedOrderFilled():
                assert event.filled <= self.signed_amounts[event.hash]
            case OrderChanged() if event.reason:
                reached[f"order ended by {event.reason.name}"] += 1

    def _to_pools(self, account, amount):
        self.cash[account] -= amount
        self.pools += amount

    def check(self):
        pit = self.pit
        info, positions = pit.info(), pit.ask(pit.market, perpetuals.GetPositions()).positions
        paused = pit.ask(pit.market, GetMarket()).spec.rules.paused
        contracts, cash = Counter(), Counter()
        for p in positions:
            sign = 1 if p.direction == "long" else -1
            contracts[p.account] += sign * p.contracts
            cash[p.account] += p.margin - sign * p.cost
            assert paused or p.margin + sign * (p.contracts * info.index - p.cost) >= 0
        for account in ACCOUNTS:
            funds = pit.ask(pit.market, GetFunds(account)).funds
            cash[account] += sum(f.free + f.locked for f in funds)

        assert contracts.total() == 0
        assert contracts == self.contracts
        assert info.open_interest * 2 == sum(p.contracts for p in positions)
        assert info.insurance + info.auction_pool == self.pools
        assert cash.total() + self.pools == self.held
        assert pit.letters or pit.actors[token("USD")].custody.get(pit.market, 0) == self.held
        # A trade does not name its relayer, so those shares are known only as a sum.
        from_relaying = [cash[account] - self.cash[account] for account in ACCOUNTS]
        assert min(from_relaying) >= 0
        assert sum(from_relaying) == self.relayer_fees
        self._check_orders(positions)

    def _check_orders(self, positions):
        pit, levels = self.pit, Counter()
        closable = {
            (p.account, p.subaccount, p.direction == "long"): p.contracts for p in positions
        }
        for account in TRADERS:
            for order in pit.open_orders(account):
                if is_reduce_only(order) and order.status != "pending":
                    assert side_of(order) in closable
        for side in ("buy", "sell"):
            for order in pit.ask(pit.market, GetBookOrders(side, 1000)).orders:
                shown = order.amount - order.filled
                levels[side, order.price] += shown
                left = closable.get(side_of(order), 0)
                assert shown <= left or not is_reduce_only(order)
                closable[side_of(order)] = left - shown
        book = pit.ask(pit.market, GetBook(1000))
        shown = {("buy", p): n for p, n in book.bids} | {("sell", p): n for p, n in book.asks}
        assert shown == levels

    def check_losses_are_settled(self):
        """After an update, a trading market has left nothing that the engine could close."""
        pit = self.pit
        info, spec = pit.info(), pit.ask(pit.market, GetMarket()).spec
        if spec.auto_liquidate and info.index_fresh and not spec.rules.paused:
            positions = pit.ask(pit.market, perpetuals.GetPositions()).positions
            assert not any(p.bankrupt for p in positions)
            found = pit.clearing.positions.below(50_000, info.index, info.cumulative_funding)
            assert found == [p.id for p in positions if p.nav < 0]
