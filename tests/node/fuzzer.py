"""Makes commands and queries of every type that get past a node's first checks."""

from typing import get_args

from msgspec import inspect
from msgspec.structs import replace

from tests.messages.samples import Sampler
from tests.node.rig import ADMIN, ALICE, BOB, CAROL, now_ms
from tidebook.messages import addresses, auctions, factory, oracle, perpetuals, tokens
from tidebook.messages import signed_orders as signed
from tidebook.messages.codec import encode
from tidebook.messages.envelope import order_hash
from tidebook.messages.markets import PairSpec, PerpetualSpec, Rules
from tidebook.messages.orders import MarginOptions, PlaceOrder, SpotOptions
from tidebook.node.config import Config, TokenConfig

TRADERS = [ALICE, BOB, CAROL]
PAIR, PERPETUAL = addresses.market("ETH/USDT"), addresses.market("ETH/USDT:USDT")
TOKENS = [addresses.token("ETH"), addresses.token("USDT")]
ACTORS = [addresses.FACTORY, addresses.ORACLE, PAIR, PERPETUAL, *TOKENS]
RULES = Rules(tick=1, maker_fee=1_000, taker_fee=2_000)
INDEX = 100 * 10**18

# So rich that amounts beyond 64 bits trade, and are not just refused.
RICH = Config(
    True,
    [TokenConfig("ETH", 0, 2**124), TokenConfig("USDT", 0, 2**124)],
    [
        PairSpec("ETH", "USDT", 0, 0, 0, RULES),
        PerpetualSpec("ETH", "USDT", 0, INDEX, RULES, insurance=1_000),
    ],
)

_HOMES = [
    (factory.FactoryCommand | factory.FactoryQuery, [addresses.FACTORY]),
    (oracle.OracleCommand | oracle.GetIndex, [addresses.ORACLE]),
    (tokens.TokenCommand | tokens.TokenQuery, TOKENS),
    (auctions.AuctionCommand | auctions.GetAuction, [PAIR]),
    (perpetuals.PerpetualCommand | perpetuals.PerpetualQuery, [PERPETUAL]),
    (signed.SignedOrderCommand | signed.GetOrderStates, [PERPETUAL]),
]


class Fuzzer(Sampler):
    """Mixes extreme values with ones that fit the network, so that the extremes reach the rules."""

    def __init__(self, rng, network_id):
        super().__init__(rng)
        self.network_id = network_id
        self.target = PAIR
        self.wildness = 0
        self.newest_order = 1

    def message(self, kind):
        """A target, and a message for it."""
        homes = next((to for union, to in _HOMES if kind in get_args(union)), [PAIR, PERPETUAL])
        self.target = self.rng.choice(homes if self.rng.random() < 0.9 else ACTORS)
        self.wildness = self.rng.choice([0.03, 0.1, 0.3, 1])
        return self.target, self.sample(kind)

    def is_wild(self):
        return self.rng.random() < self.wildness

    def record(self, shape):
        if shape.cls is signed.SignedOrder and self.rng.random() < 0.9:
            return self.signed_order()
        record = super().record(shape)
        if isinstance(record, PlaceOrder) and not self.is_wild():
            options = self.sample(MarginOptions if self.target == PERPETUAL else SpotOptions)
            return replace(record, price=self.integer(0, 2**128 - 1, "price"), options=options)
        if isinstance(record, SpotOptions) and not self.is_wild():
            return SpotOptions()
        if isinstance(record, MarginOptions) and not self.is_wild():
            return MarginOptions(leverage=self.rng.randint(1, 9) * 10**6)
        return record

    def signed_order(self):
        key = self.rng.choice(TRADERS)
        terms = encode(replace(self.sample(signed.OrderTerms), account=key.public, signer=None))
        return signed.SignedOrder(terms, key.sign(order_hash(self.network_id, PERPETUAL, terms)))

    def integer(self, low, high, name):
        rng = self.rng
        if self.is_wild():
            return super().integer(low, high, name)
        usual = {
            "order": self.newest_order - rng.randrange(20),
            "margin": rng.choice([100, 1_000, 2**100]),
            "amount": rng.choice([1, 2, 5, 9, 2**70]),
            "expires_in_ms": 100_000,
            "expires_at_ms": now_ms() + 86_400_000,
            "observed_at_ms": now_ms(),
        }.get(name, rng.randint(1, 5))
        if name == "subaccount" or name.endswith("decimals"):
            usual = 0
        elif name.endswith(("price", "index")):
            in_oracle_scale = self.target in (addresses.ORACLE, addresses.FACTORY)
            usual = rng.randint(85, 115) * (10**18 if in_oracle_scale else 1)
        return min(max(usual, low), high)

    def text(self, shape, name):
        if self.is_wild() or not (shape.pattern or name == "symbol"):
            return super().text(shape, name)
        if shape.pattern:
            return self.rng.choice(["ETH", "USDT", "USDT"])
        return addresses.symbol_of(PERPETUAL if self.target == addresses.ORACLE else PAIR)

    def binary(self, shape: inspect.BytesType, name):
        if shape.min_length != 32:
            return super().binary(shape, name)
        keys = [key.public for key in (*TRADERS, ADMIN)]
        return self.rng.choice([*keys, addresses.spender(PAIR), bytes(32)])
