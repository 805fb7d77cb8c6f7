"""The network that is simulated, and what its users ask of it."""

from tests.harness import ADMIN, KEYS, NETWORK_ID, token
from tidebook.messages import addresses, limits
from tidebook.messages.addresses import FACTORY, ORACLE
from tidebook.messages.factory import (
    AdvanceTime,
    CreateMarket,
    CreateToken,
    RaiseNonce,
    RemovePair,
    SetFeeAccount,
    SetRole,
    SetSigner,
)
from tidebook.messages.letters import Genesis
from tidebook.messages.markets import Deposit, PairSpec, PerpetualSpec, Rules, Withdraw
from tidebook.messages.oracle import Quote, SetIndex, SubmitPrices
from tidebook.messages.orders import (
    Batch,
    CancelAll,
    CancelOrder,
    MarginOptions,
    PlaceOrder,
    ReplaceOrder,
    SetDeadManSwitch,
)
from tidebook.messages.perpetuals import AddMargin, ConfigurePerpetual, FundInsurance
from tidebook.messages.tokens import Approve, Burn, Mint, TokenSpec, Transfer

*TRADERS, BOT, STRANGER = list(KEYS)[:5]
ACCOUNTS = [*TRADERS, ADMIN]
SYMBOLS = ["ETH", "USD"]

_RULES = Rules(1, maker_fee=1_500, taker_fee=2_500, min_expiry_ms=100)
PAIR = PairSpec("ETH", "USD", 0, 2, 0, _RULES)
LATE_PAIR = PairSpec("BTC", "USD", 0, 2, 0, _RULES)
PERPETUAL = PerpetualSpec(
    "ETH", "USD", 2, 100 * 10**18, _RULES, funding_interval_s=30, insurance=5_000
)
SPOT, LATE_SPOT, SWAP = (addresses.market(s.symbol) for s in (PAIR, LATE_PAIR, PERPETUAL))

GENESIS = Genesis(
    NETWORK_ID,
    True,
    ADMIN,
    3,
    [TokenSpec("ETH", 0, ADMIN), TokenSpec("USD", 2, ADMIN)],
    [PAIR, PERPETUAL],
    # The last trader is poor, so that deposits are refused too.
    [
        (symbol, trader, amount * wealth)
        for symbol, amount in (("ETH", 10), ("USD", 100_000))
        for trader, wealth in zip(TRADERS, (2**70, 20, 1), strict=True)
    ],
)


class Traffic:
    def __init__(self, world, clients):
        self.world = world
        self.pick = world.random.choice
        self._clients = clients
        self._send = clients.send
        self._late_token = self._late_market = None
        self._mix = {
            self.spot_order: 8,
            self.perpetual_order: 8,
            self.stop_order: 3,
            self.order_list: 3,
            self.cancel: 3,
            self.move_at_market: 5,
            self.move_at_token: 3,
            self.move_index: 3,
            self.change_risk_model: 1,
            self.change_registry: 1,
            self.grow: 2,
            self.intrude: 1,
        }

    def approve(self):
        for trader in TRADERS:
            for symbol, market in (("ETH", SPOT), ("USD", SPOT), ("USD", SWAP)):
                self._approve(trader, symbol, market)

    def act(self):
        [action] = self.world.random.choices(list(self._mix), self._mix.values())
        action(self.pick(TRADERS))

    def spot_order(self, trader):
        self._send(trader, SPOT, self._order(SPOT))

    def perpetual_order(self, trader):
        self._send(trader, SWAP, self._order(SWAP))

    def stop_order(self, trader):
        """An exit, or an entry that may have to draw on the wallet when it fires."""
        kind = self.pick(["stop_loss", "take_profit", "stop_limit_profit", "stop_limit_loss"])
        options = MarginOptions(kind=kind, trigger_price=self.pick([9_700, 10_300]))
        side, amount = self.pick(["buy", "sell"]), self.world.between(1, 9)
        self._send(trader, SWAP, PlaceOrder(side, "market", amount, options=options))

    def change_risk_model(self, _):
        model = self.pick(["classic", "protected", "protected"])
        self._send(ADMIN, SWAP, ConfigurePerpetual(risk_model=model))

    def order_list(self, trader):
        market = self.pick([SPOT, SWAP])
        entries = [self._order(market), CancelOrder(self._name()), self._order(market)]
        self._send(trader, market, Batch(entries))

    def cancel(self, trader):
        market, between = self.pick([SPOT, SWAP]), self.world.between
        commands = [
            CancelOrder(self._name()),
            CancelOrder(between(1, 20)),
            ReplaceOrder(self._name(), between(1, 9), self._price(market)),
            CancelAll(),
            SetDeadManSwitch(between(0, 2_000)),
        ]
        self._send(trader, market, self.pick(commands))

    def move_at_market(self, trader):
        market, symbol = self.pick([(SPOT, "ETH"), (SPOT, "USD"), (SWAP, "USD")])
        amount = self.world.between(1, 9 if symbol == "ETH" else 20_000)
        commands = [Deposit(symbol, amount), Withdraw(symbol, amount), Withdraw(symbol)]
        if market == SWAP:
            commands.append(self.pick([AddMargin(amount), FundInsurance(amount)]))
        self._send(trader, market, self.pick(commands))

    def move_at_token(self, trader):
        amount = self.world.between(1, 50)
        command = self.pick(
            [Mint(trader, amount), Burn(amount), Transfer(self.pick(TRADERS), amount)]
        )
        account = ADMIN if isinstance(command, Mint) else trader
        self._send(account, token(self.pick(SYMBOLS)), command)

    def move_index(self, _):
        price, symbol = self.pick([70, 92, 98, 100, 102, 108, 130]) * 10**18, PERPETUAL.symbol
        quote = Quote(symbol, price, self.world.wall_ms())
        self._send(ADMIN, ORACLE, self.pick([SetIndex(symbol, price), SubmitPrices([quote])]))

    def change_registry(self, trader):
        world = self.world
        changes = [
            (trader, SetSigner(BOT, world.chance(0.8))),
            (trader, RaiseNonce(len(self._clients.calls))),
            (ADMIN, SetRole(trader, "feeder", world.chance(0.5))),
            (ADMIN, SetFeeAccount(trader)),
            (ADMIN, AdvanceTime(world.between(1, 40_000))),
        ]
        account, command = self.pick(changes)
        self._send(account, FACTORY, command)

    def grow(self, trader):
        """A token, then its market, then trade there. The market may go, and come back."""
        if self._late_token is None:
            self._late_token = self._send(ADMIN, FACTORY, CreateToken(TokenSpec("BTC", 0, ADMIN)))
        elif self._late_market is None:
            self._late_market = self._send(ADMIN, FACTORY, CreateMarket(LATE_PAIR))
            self._approve(TRADERS[0], "USD", LATE_SPOT)
        elif self._late_market.succeeded() and self.world.chance(0.7):
            self._send(self.pick([TRADERS[0], trader]), LATE_SPOT, self._order(LATE_SPOT))
        else:
            command = self.pick([RemovePair(LATE_PAIR.symbol), CreateMarket(LATE_PAIR)])
            self._send(ADMIN, FACTORY, command)

    def intrude(self, trader):
        """A key of no participant, or one that may or may not be bound to the account."""
        if self.world.chance(0.5):
            self._send(STRANGER, SPOT, self._order(SPOT))
        else:
            self._send(trader, SPOT, self._order(SPOT), BOT)

    def _approve(self, trader, symbol, market):
        self._send(trader, token(symbol), Approve(addresses.spender(market), limits.MAX_AMOUNT))

    def _order(self, market):
        world, is_limit = self.world, self.world.chance(0.85)
        time_in_force = self.pick(["GTC"] * 5 + ["IOC", "FOK", "PO"]) if is_limit else "IOC"
        expires = time_in_force == "GTC" and world.chance(0.2)
        leverage = self.pick([2, 7]) * 10**6
        return PlaceOrder(
            self.pick(["buy", "sell"]),
            "limit" if is_limit else "market",
            world.between(1, 9),
            self._price(market) if is_limit else 0,
            time_in_force,
            client_id=self.pick(["", self._name()]),
            options=MarginOptions(leverage=leverage) if market == SWAP else None,
            expires_in_ms=world.between(200, 3_000) if expires else None,
        )

    def _price(self, market):
        return self.world.between(98, 102) * (100 if market == SWAP else 1)

    def _name(self):
        return self.pick("abcd")
