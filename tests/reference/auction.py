"""The reference model's auction, which finds its price by trying every one."""

from tests.reference.state import Refused
from tests.reference.trading import after_fill, trade
from tidebook.messages.auctions import AuctionInfo, AuctionModeSet, AuctionPriceSet
from tidebook.messages.codes import Code


def willing(s, price):
    bids = [order for order in s.queue("ecosystem", True) if order.price >= price]
    asks = [order for order in s.queue("ecosystem", False) if order.price <= price]
    return bids, asks


def merit(s, price):
    demand, supply = (sum(order.left for order in side) for side in willing(s, price))
    return min(demand, supply), -abs(demand - supply)


def indicative_price(s):
    bids, asks, tick = s.queue("ecosystem", True), s.queue("ecosystem", False), s.rules.tick
    if not bids or not asks or bids[0].price < asks[0].price:
        return 0
    ticks = range(asks[0].price // tick * tick, bids[0].price + 1, tick)
    merits = {price: merit(s, price) for price in {*ticks, *(o.price for o in bids + asks)}}
    best = [price for price in merits if merits[price] == max(merits.values())]
    midpoint = (min(best) + max(best)) // 2
    return max(midpoint - midpoint % tick, min(best))


def info(s):
    price = s.auction_price or indicative_price(s)
    return AuctionInfo(s.mode, price, merit(s, price)[0], s.matching_began)


def set_mode(s, mode):
    continuous = mode in ("OFF", "LIVETRADING")
    if continuous and indicative_price(s):
        raise Refused(Code.BOOK_CROSSED)
    if continuous or (s.matching_began and mode in ("OPEN", "CLOSING", "RESTRICTED")):
        s.auction_price, s.matching_began = 0, False
    s.mode = mode
    s.events.append(AuctionModeSet(mode))
    return info(s)


def set_price(s, price):
    if not s.in_auction or s.matching_began:
        raise Refused(Code.WRONG_AUCTION_MODE)
    if price % s.rules.tick:
        raise Refused(Code.PRICE_PRECISION)
    s.auction_price = price
    s.events.append(AuctionPriceSet(price))
    return info(s)


def match(s, steps):
    if s.mode != "MATCHING":
        raise Refused(Code.WRONG_AUCTION_MODE)
    if info(s).volume:
        if not s.auction_price:
            s.auction_price = indicative_price(s)
            s.events.append(AuctionPriceSet(s.auction_price))
        s.matching_began = True
    while steps and info(s).volume:
        steps -= 1
        bid, ask = (side[0] for side in willing(s, s.auction_price))
        smaller = min(bid, ask, key=lambda order: order.left)
        if s.cost(smaller.left, s.auction_price):
            trade(s, bid, ask, smaller.left, s.auction_price, "auction")
            after_fill(s, bid)
            after_fill(s, ask)
        else:
            s.close(smaller, "canceled", Code.DUST)
    return info(s)
