"""Who pays a fee, how it rounds, and where it goes."""

import pytest

from tests.actors.perpetual.pit import FEES, RELAYER, Pit, shown, usd
from tests.harness import ADMIN, ALICE, BOB
from tidebook.messages.codes import Code
from tidebook.messages.markets import ConfigureMarket, Withdraw
from tidebook.messages.orders import Traded
from tidebook.messages.perpetuals import (
    AuctionPoolCollected,
    CollectAuctionPool,
    ConfigurePerpetual,
    FundInsurance,
    InsuranceFunded,
)
from tidebook.messages.signed_orders import Fill, FillOrders


@pytest.mark.parametrize(
    ("relayer", "shares", "pool"), [(RELAYER, ["0.6", "1"], "1.4"), (None, ["0", "0"], "3")]
)
def test_fees_go_to_the_relayer_then_insurance_then_the_pool(relayer, shares, pool):
    pit = Pit(rules=FEES, insurance=999, insurance_target=usd(1000))
    pit.deposit(ALICE, 300)
    pit.buy(ALICE, 10, 100, margin=200, fee_recipient=relayer)
    assert pit.funds(ALICE) == ("97.5", "202.5")
    pit.sell(BOB, 10, 100, margin=100, fee_recipient=relayer)

    [trade] = pit.seen(Traded)
    sides = trade.maker, trade.taker
    assert [shown(side.fee) for side in sides] == ["1.5", "2.5"]
    assert [shown(side.quote_change) for side in sides] == ["-201.5", "-102.5"]
    assert [shown(side.relayer_fee) for side in sides] == shares
    assert (pit.funds(ALICE), pit.drawn(BOB)) == (("98.5", "0"), "102.5")
    assert usd(pit.free(RELAYER)) == sum(map(usd, shares))
    assert pit.insurance() == "1000"

    assert pit.do(ADMIN, CollectAuctionPool()) == AuctionPoolCollected(ADMIN, usd(pool))
    assert pit.do(ADMIN, Withdraw("USD")).amount == usd(pool)
    assert pit.info().auction_pool == 0


@pytest.mark.parametrize("on_book", [True, False])
def test_margin_and_fees_round_on_the_running_total(on_book):
    pit = Pit("1.7", FEES)
    if on_book:
        pit.buy(ALICE, 3, "1.700001", margin=1, fee_recipient=RELAYER)
    else:
        signed = pit.offer(ALICE, "buy", 3, "1.700001", 1, fee_recipient=RELAYER)
    margins = []
    for _ in range(3):
        if on_book:
            pit.sell(BOB, 1, "1.700001")
        else:
            pit.do(BOB, FillOrders([Fill(signed, 1, usd(1))]))
        margins.append(pit.holds(ALICE)[2])
        pit.restart()

    made = [trade.maker for trade in pit.seen(Traded)]
    assert margins == ["0.333333", "0.666666", "1"]
    assert [shown(side.fee) for side in made] == ["0.002551", "0.00255", "0.00255"]
    assert shown(made[0].relayer_fee) == "0.00102"
    assert shown(made[0].fee - made[0].relayer_fee) == "0.001531"


def test_a_resting_order_never_pays_more_than_it_locked():
    pit = Pit(rules=FEES)
    pit.buy(ALICE, 10, 100, margin=200)
    pit.do(ADMIN, ConfigureMarket(maker_fee=100_000))
    pit.restart()
    pit.sell(BOB, 10, 100)
    assert shown(pit.seen(Traded)[0].maker.fee) == "2.5"


def test_the_admin_sets_the_relayers_share_and_the_insurance_target():
    pit = Pit(rules=FEES, insurance=5)
    pit.do(ADMIN, ConfigurePerpetual(relayer_share=1_000_000, insurance_target=0))
    pit.buy(ALICE, 10, 100, fee_recipient=RELAYER)
    pit.sell(BOB, 10, 100)
    assert (pit.free(RELAYER), pit.insurance()) == ("1.5", "5")
    assert shown(pit.info().auction_pool) == "2.5"


def test_anyone_can_give_to_insurance():
    pit = Pit()
    assert pit.do(ALICE, FundInsurance(usd(40))) == InsuranceFunded(ALICE, usd(40))
    assert pit.do(ALICE, FundInsurance(0)).code is Code.BAD_PARAMETER
    assert pit.do(RELAYER, FundInsurance(1)).code is Code.INSUFFICIENT_FUNDS
    assert (pit.insurance(), pit.drawn(ALICE)) == ("40", "40")
