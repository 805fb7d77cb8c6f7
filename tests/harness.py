"""A whole network of real actors with no socket or thread, and a hand on the letters between them.

venue = Venue(pair())
venue.send(ALICE, venue.market, PlaceOrder("buy", "limit", 5, 100))  # the reply
venue.hold(token("USD"))                                        # letters to it now queue up
"""

from collections import defaultdict

from tidebook.actors.conservation import find_faults
from tidebook.actors.kinds import ACTOR_STATE
from tidebook.actors.spawn import restore, spawn
from tidebook.messages import addresses, limits
from tidebook.messages.catalog import EVENTS, REPLY
from tidebook.messages.codec import encode
from tidebook.messages.envelope import REQUEST, Request
from tidebook.messages.keys import Key
from tidebook.messages.letters import GENESIS_SOURCE, MAIL, Ack, Genesis, Letter
from tidebook.messages.markets import PairSpec, PerpetualSpec, Rules
from tidebook.messages.tokens import Approve, GetWallet, Mint, TokenSpec
from tidebook.messages.units import to_atoms

NETWORK_ID = bytes(range(32))
START_MS = 1_800_000_000_000
"""A whole hour, so a funding epoch starts with the venue."""

KEYS = {key.public: key for key in map(Key.dev, range(11))}
ALICE, BOB, CAROL, DAVE, ERIN, *_, ADMIN = KEYS

token = addresses.token


def pair(base_decimals=0, quote_decimals=0, price_decimals=0, tick=1, **rules):
    """ETH/USD. With the defaults, every number is a whole token."""
    return PairSpec(
        "ETH", "USD", base_decimals, quote_decimals, price_decimals, Rules(tick, **rules)
    )


def perpetual(index="100", decimals=6, rules=None, **options):
    """ETH/USD:USD. Its tick is one atom unless `rules` says otherwise."""
    return PerpetualSpec("ETH", "USD", decimals, to_atoms(index, 18), rules or Rules(1), **options)


class Venue:
    """Every message passes through the codec, as it does in a node.

    Letters are delivered at once, except those to an address that is held. They wait in `letters`,
    where a test can drop, repeat or reorder them.
    """

    def __init__(self, *markets, dev=True, risks=()):
        self.wall_ms = START_MS
        self.actors = {}
        self.letters = []
        self.held = set()
        self.events = defaultdict(list)
        self.replies = {}
        self.market = addresses.market(markets[0].symbol) if markets else None
        self._requests = 0
        decimals = {}
        for spec in markets:
            if isinstance(spec, PairSpec):
                decimals |= {spec.base: spec.base_decimals, spec.quote: spec.quote_decimals}
            else:
                decimals[spec.collateral] = spec.decimals
        tokens = [TokenSpec(symbol, places, ADMIN) for symbol, places in decimals.items()]
        genesis = Genesis(NETWORK_ID, dev, ADMIN, 1, tokens, list(markets), [], list(risks))
        self.letters.append(Letter(GENESIS_SOURCE, addresses.FACTORY, 1, genesis))
        self.run()

    # Requests and queries.

    def submit(self, account, target, command, *, nonce=0, signer=None, router=None):
        """Apply a command, and return the id under which its reply appears in `replies`."""
        self._requests += 1
        request_id = self._requests.to_bytes(32)
        request = Request(account, self.wall_ms, nonce, b"", command, signer, router)
        self._at(target).submit(request_id, REQUEST.decode(encode(request)))
        self._collect(target)
        self.run()
        return request_id

    def send(self, account, target, command, **signing):
        """The command's reply, or None while it waits for a held letter."""
        return self.replies.get(self.submit(account, target, command, **signing))

    def ask(self, target, query):
        return REPLY.decode(encode(self.actors[target].ask(query, self.wall_ms)))

    def take_events(self, address=None):
        """The events of an actor (by default the first market) since this was last called."""
        return self.events.pop(address or self.market, [])

    def pass_time(self, ms):
        self.wall_ms += ms
        for address in list(self.actors):
            self._at(address)
            self._collect(address)
        self.run()

    # Funds.

    def fund(self, account, symbol, amount):
        """Mint into a wallet, and let every market draw on it."""
        self.send(ADMIN, token(symbol), Mint(account, amount))
        for address in list(filter(addresses.is_market, self.actors)):
            spender = addresses.spender(address)
            self.send(account, token(symbol), Approve(spender, limits.MAX_AMOUNT))

    def wallet(self, account, symbol):
        return self.ask(token(symbol), GetWallet(account)).balance

    def faults(self):
        """What an audit would find. Only while no letter is on its way."""
        return find_faults(self.actors)

    # Letters.

    def hold(self, *targets):
        self.held.update(targets)

    def release(self):
        self.held.clear()
        self.run()

    def run(self):
        while letter := next((x for x in self.letters if x.target not in self.held), None):
            self.letters.remove(letter)
            self.deliver(letter)

    def deliver(self, letter):
        """Hand one letter over, whether or not it is held, and acknowledge it."""
        [letter] = MAIL.decode(encode([letter]))
        if letter.target not in self.actors:
            if (actor := spawn(letter, self.wall_ms)) is None:
                return
            self.actors[letter.target] = actor
        actor = self._at(letter.target)
        actor.deliver(letter, self.wall_ms)
        self._collect(letter.target)
        if letter.source in self.actors:
            received = actor.context.mail.received_from(letter.source)
            ack = Ack(letter.target, letter.source, received)
            self.actors[letter.source].context.mail.acknowledge(ack)

    def resend(self):
        """What the hosts do after a silence: send every unacknowledged letter again."""
        for actor in self.actors.values():
            for channel in actor.context.mail.channels.values():
                self.letters.extend(channel.unacknowledged)
        self.run()

    # State.

    def stored(self, address=None):
        return encode(self.actors[address or self.market].state())

    def restart(self, address=None):
        """Replace an actor with one restored from its snapshot."""
        address = address or self.market
        self.actors[address] = restore(ACTOR_STATE.decode(self.stored(address)))

    def _at(self, address):
        actor = self.actors[address]
        actor.advance(self.wall_ms)
        return actor

    def _collect(self, address):
        output = self.actors[address].drain()
        self.events[address].extend(EVENTS.decode(encode(output.events)))
        self.letters.extend(output.letters)
        for request_id, reply in output.replies:
            assert request_id not in self.replies, "a request is answered once"
            self.replies[request_id] = REPLY.decode(encode(reply))
