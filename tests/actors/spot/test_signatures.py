"""What the two signatures on a routed order are good for."""

import pytest
from msgspec.structs import replace

from tests.actors.spot.floor import ROUTER_KEY, buy, told
from tests.envelopes import unseal
from tests.harness import ALICE, KEYS, NETWORK_ID, START_MS
from tidebook.messages import addresses
from tidebook.messages.envelope import Request, seal

MARKET = addresses.market("ETH/USD")
ROUTED = Request(ALICE, START_MS, 0, b"", buy(1, 100, router_fee=10), router=ROUTER_KEY)


def sealed(request):
    return seal(NETWORK_ID, MARKET, request, KEYS[ALICE], KEYS[ROUTER_KEY])


@pytest.mark.parametrize(
    "change",
    [{"command": buy(2, 100, router_fee=10)}, {"command": buy(1, 100)}, {"salt": b"again"}],
)
def test_a_routers_signature_fits_no_other_order(change):
    other = sealed(replace(ROUTED, **change))
    for signature in (sealed(ROUTED).router_signature, other.signature, None):
        borrowed = replace(other, router_signature=signature)
        assert told(unseal(NETWORK_ID, MARKET, borrowed)) == "refused BAD_SIGNATURE"


def test_an_order_fits_one_market_of_one_network():
    signed = sealed(ROUTED)
    assert unseal(NETWORK_ID, MARKET, signed)[1] == ROUTED
    for network, market in ((bytes(32), MARKET), (NETWORK_ID, addresses.market("ETH/EUR"))):
        assert told(unseal(network, market, signed)) == "refused BAD_SIGNATURE"
