"""The Pair: a spot market."""

from msgspec.structs import replace

from tidebook.actors.actor import DONE
from tidebook.actors.book.order import Order
from tidebook.actors.context import Context
from tidebook.actors.market.backlog import Task
from tidebook.actors.market.engine import terms_of
from tidebook.actors.market.market import EMPTY_MARKET, Market
from tidebook.actors.pair.auction import Auction
from tidebook.actors.pair.matching import SpotEngine
from tidebook.actors.pair.slots import BASE, QUOTE
from tidebook.actors.states import PairState, Slot
from tidebook.messages.auctions import AuctionCommand, GetAuction, SetAuctionMode, SetAuctionPrice
from tidebook.messages.catalog import Query, Reply
from tidebook.messages.codes import Code
from tidebook.messages.envelope import Request
from tidebook.messages.letters import Delist, Instruction, StartMarket
from tidebook.messages.markets import MarketOpened, PairSpec
from tidebook.messages.orders import OrderChanged
from tidebook.messages.outcomes import Done, Refusal


class Pair(Market):
    @staticmethod
    def first_state(context: Context, spec: PairSpec) -> PairState:
        return PairState(spec, EMPTY_MARKET, 0, False)

    def __init__(self, context: Context, state: PairState) -> None:
        spot_engine = self.make_engine(context, state.spec)
        super().__init__(spot_engine)
        self.spot_engine = spot_engine
        self.auction = Auction(spot_engine, state.auction_price, state.matching_began)
        self._spec = state.spec
        self._raised_nonces = set(state.raised_nonces)
        """Accounts whose nonce rose while the auction was matching."""
        self.restore(state.market)
        context.timers.held = self.keeps_orders()

    def make_engine(self, context: Context, spec: PairSpec) -> SpotEngine:
        return SpotEngine(context, spec)

    def keeps_orders(self) -> bool:
        """Whether no order may leave the book. A bidder could otherwise back out of a price."""
        return self.auction.is_matching()

    def spec(self) -> PairSpec:
        return replace(
            self._spec, rules=self.spot_engine.rules.record, auction_mode=self.spot_engine.mode
        )

    def execute_own(self, request_id: bytes, request: Request) -> Reply | None:
        command = request.command
        if not isinstance(command, AuctionCommand):
            return self.unsupported(command)
        if refusal := self.context.registry.check_role(request, "auction_admin", "admin"):
            return refusal
        self.backlog.run(self._run_auction(request_id, command))
        return None

    def _run_auction(self, request_id: bytes, command: AuctionCommand) -> Task:
        self.context.replies.append((request_id, self._auction_reply(command)))
        was_held, self.context.timers.held = self.context.timers.held, self.keeps_orders()
        if was_held and not self.keeps_orders():
            yield from self._let_orders_go()

    def _let_orders_go(self) -> Task:
        accounts, self._raised_nonces = sorted(self._raised_nonces), set()
        for account in accounts:
            self.engine.budget.spend(1)
            yield from self.cancel_below_floor(account)
            yield
        yield from self.fire_overdue_timers()

    def nonce_raised(self, account: bytes) -> None:
        if self.keeps_orders():
            self._raised_nonces.add(account)
        else:
            super().nonce_raised(account)

    def _auction_reply(self, command: AuctionCommand) -> Reply:
        if isinstance(command, SetAuctionMode):
            return self.auction.set_mode(command.mode)
        if isinstance(command, SetAuctionPrice):
            return self.auction.set_price(command.price)
        return self.auction.match(command.max_fills)

    def apply_instruction(self, source: str, instruction: Instruction) -> Done | Refusal:
        if isinstance(instruction, Delist):
            if self.spot_engine.orders.by_id:
                return Refusal(Code.BOOK_NOT_EMPTY)
            self.spot_engine.listed = False
            return DONE
        if not isinstance(instruction, StartMarket) or not isinstance(instruction.spec, PairSpec):
            return self.unsupported(instruction)
        spec = instruction.spec
        self.spot_engine.listed = True
        self.spot_engine.set_rules(spec.rules)
        self.spot_engine.set_mode(spec.auction_mode)
        self.auction = Auction(self.spot_engine, 0, False)
        self.context.timers.held = self.keeps_orders()
        self.context.events.append(MarketOpened(spec))
        return DONE

    def answer(self, query: Query, now_ms: int) -> Reply:
        if isinstance(query, GetAuction):
            return self.auction.info()
        return super().answer(query, now_ms)

    def restore_order(self, report: OrderChanged, nonce: int) -> Order:
        funds = self.spot_engine.ledger.balance(
            report.account, QUOTE if report.side == "buy" else BASE
        )
        return Order(report.id, terms_of(report), funds, nonce, report.created_at_ms)

    def locks_of(self, order: Order) -> list[tuple[Slot, int]]:
        return [*super().locks_of(order), (QUOTE, order.storage_deposit)]

    def is_continuous(self) -> bool:
        return self.spot_engine.continuous

    def body(self) -> PairState:
        return PairState(
            self.spec(),
            self.market_state(),
            self.auction.price,
            self.auction.matching_began,
            tuple(sorted(self._raised_nonces)),
        )
