"""Takes an incoming order through a perpetual's book.

Each fill changes what the next may do, so an order trades as it walks, inside a transaction.
"""

from tidebook.actors.perpetual.clearing import Failure
from tidebook.actors.perpetual.margin import MarginOrder, margin_order
from tidebook.actors.perpetual.margin_book import MarginBook
from tidebook.messages.codes import Code


def walk(engine: MarginBook, taker: MarginOrder, limit: int, may_deposit: bool) -> Code | None:
    """Trade while the book crosses. A code says why the remainder cannot rest."""
    clearing, fills = engine.clearing, 0
    while taker.remaining:
        wanted = clearing.most_fillable(taker)
        if wanted == 0:
            return Code.POSITION_CLOSED
        maker = engine.best_maker(taker.buys, limit)
        if maker is None:
            return None
        if fills == engine.rules.max_fills or not engine.budget.left():
            return Code.FILL_CAP
        if taker.stp != "none" and maker.funds.account == taker.funds.account:
            if taker.stp != "cancel_taker":
                engine.close(maker, "canceled", Code.SELF_TRADE)
            if taker.stp == "cancel_maker":
                continue
            return Code.SELF_TRADE
        if (
            taker.leverage
            and (needed := taker.margin_at(maker.price, clearing.index)) > taker.margin
        ):
            taker.set_margin(needed, engine.undo)
        contracts = min(wanted, clearing.most_fillable(maker))
        rate = engine.rules.taker_fee
        trade = clearing.trade(maker, taker, contracts, maker.price, rate, "book", may_deposit)
        if not isinstance(trade, Failure):
            fills += 1
            engine.after_fill(maker)
        elif trade.order is maker:
            engine.close(maker, "canceled", trade.code)
        else:
            return trade.code
    return None


def shown_within(engine: MarginBook, taker: MarginOrder, limit: int) -> list[tuple[int, int]]:
    """(price, contracts) of the orders that a walk would meet, if none of them failed."""
    side, left = engine.book.side(not taker.buys), taker.remaining
    found: list[tuple[int, int]] = []
    maker, looked = side.best(), 0
    while maker is not None and left > 0 and looked < engine.rules.max_fills:
        if not side.within(maker.price, limit):
            break
        shown = maker.remaining - margin_order(maker).hidden
        gives_way = taker.stp == "cancel_maker" and maker.funds.account == taker.funds.account
        if shown and not gives_way:
            found.append((maker.price, shown))
            left -= shown
        maker, looked = side.after(maker), looked + 1
    engine.budget.look(looked)
    return found


def cancel_outside_band(engine: MarginBook, taker: MarginOrder) -> None:
    """Before the best price is read, so that an order which cannot trade does not set it."""
    side = engine.book.side(not taker.buys)
    while engine.budget.left() and (maker := side.best()) is not None:
        is_reached = taker.type == "market" or side.within(maker.price, taker.price)
        if not is_reached or engine.clearing.is_in_band(margin_order(maker), maker.price):
            return
        engine.close(maker, "canceled", Code.PRICE_BAND)
