"""The reference model's orders. It trades first and looks afterwards at whether it should have."""

from math import ceil, floor

from msgspec.structs import replace

from tests.reference.state import BASE, QUOTE, Refused, rate
from tidebook.messages.codes import Code
from tidebook.messages.limits import MAX_AMOUNT
from tidebook.messages.orders import MatchedOrder, Traded


def place(s, request, terms, order_id):
    stored = terms
    if s.in_auction and terms.type == "limit":
        stored = replace(terms, time_in_force="GTC")
    order = s.new_order(order_id, request.account, stored, request.nonce)
    code = next(objections(s, request, order, terms if s.rules.post_only else stored), None)
    if code:
        return s.report(order, "rejected", code)

    before, options = s.save(), order.options
    at_the_limit = s.cost(wanted(s, order, order.price), order.price) if order.price else 0
    left, reason, fills = match(s, order, s.routers.get(request.router))
    if stored.time_in_force == "FOK" and reason:
        raise Refused(Code.FOK_NOT_FILLED)
    gas = s.rules.gas_fee * fills
    net = (order.filled if order.buys else order.cost) - ceil(order.exact_fee) - order.router_fee
    if options.min_receive and net - (0 if order.buys else gas) < options.min_receive:
        s.go_back_to(before)
        untouched = s.new_order(order_id, request.account, stored, request.nonce)
        return s.report(untouched, "rejected", Code.MIN_RECEIVE_NOT_MET)

    order.amount = order.filled + left
    resting = 0 if reason else left
    order.storage_deposit = s.rules.storage_deposit if resting else 0
    extras = gas + order.storage_deposit
    if order.buys:
        spent = order.cost + s.cost(resting, order.price)
        needs = {QUOTE: extras + max(spent, at_the_limit if terms.type == "limit" else 0)}
    else:
        offered = order.filled + resting if options.quote_amount else terms.amount
        needs = {BASE: offered, QUOTE: extras - net}
    for token, need in needs.items():
        pocket = order.account, token, options.external_funds
        if (missing := need - before.free(*pocket)) > 0:
            s.lacking[pocket] += missing
            s.held[pocket] += missing

    if not resting:
        return s.report(order, "canceled" if reason else "filled", reason)
    order.rested_under = s.rules
    s.orders.append(order)
    return s.report_open(order)


def objections(s, request, order, terms):
    """Every reason to reject the order, of which the first counts."""
    rules, options = s.rules, order.options
    market, post_only = terms.type == "market", terms.time_in_force == "PO"
    may_rest = not market and terms.time_in_force in ("GTC", "PO")
    own = [other for other in s.orders if other.account == order.account]
    expiries = [e for e in (terms.expires_in_ms, terms.expires_at_ms) if e is not None]
    in_range = rules.min_expiry_ms < order.expires - s.now <= rules.max_expiry_ms
    rates = [rules.taker_fee] * (not post_only) + [rules.maker_fee] * may_rest
    gas = 0 if post_only else rules.gas_fee
    external_allowed = options.book == "router" and not may_rest and s.mode == "OFF"
    table = [
        (Code.MARKET_ORDER_IN_AUCTION, s.in_auction and market),
        (Code.ORDER_TYPE_DISABLED, s.in_auction and options.book == "router"),
        (Code.ORDER_TYPE_DISABLED, market and not rules.market_orders),
        (Code.POST_ONLY_WOULD_TAKE, market and post_only),
        (Code.PRICE_PRECISION, not market and not terms.price),
        (Code.POST_ONLY_MARKET, rules.post_only and not post_only),
        (Code.AMOUNT_PRECISION, terms.amount % rules.lot),
        (Code.PRICE_PRECISION, terms.price % rules.tick),
        (Code.BAD_EXPIRY, len(expiries) == 2 or (expiries and not in_range)),
        (Code.DUPLICATE_CLIENT_ID, terms.client_id in {o.terms.client_id for o in own} - {""}),
        (Code.TOO_MANY_ORDERS, may_rest and len(own) >= rules.max_open_orders),
        (
            Code.ROUTER_REQUIRED,
            (options.router_fee or options.external_funds) and not request.router,
        ),
        (Code.BAD_EXTERNAL_FUNDS, options.external_funds and not external_allowed),
        (
            Code.FEE_TOO_HIGH,
            options.max_fee is not None and any(r > options.max_fee for r in rates),
        ),
        (Code.FEE_TOO_HIGH, options.max_gas_fee is not None and gas > options.max_gas_fee),
        (Code.AMOUNT_PRECISION, not terms.amount and not options.quote_amount),
    ]
    yield from (code for code, applies in table if applies)

    makers = s.queue(options.book, not order.buys)
    if market and not makers:
        if terms.time_in_force == "FOK":
            raise Refused(Code.FOK_NOT_FILLED)
        yield Code.NO_LIQUIDITY
    price = makers[0].price if market else terms.price
    cost = s.cost(wanted(s, order, price), price)
    if cost < max(rules.min_cost, 1):
        yield Code.COST_TOO_SMALL
    if cost > (rules.max_cost or MAX_AMOUNT):
        yield Code.COST_TOO_LARGE
    if post_only and not s.in_auction and makers and accepts(order, makers[0].price, price):
        yield Code.POST_ONLY_WOULD_TAKE


def wanted(s, order, price):
    """What the order's two caps still allow at a price."""
    lot, quote = s.rules.lot, order.options.quote_amount
    base = (order.terms.amount or MAX_AMOUNT - MAX_AMOUNT % lot) - order.filled
    if not quote:
        return base
    by_quote = floor((quote - order.cost) / s.value(lot, price)) * lot
    return min(base, by_quote) if s.cost(by_quote, price) else 0


def accepts(order, price, *limits):
    return all(price <= limit if order.buys else price >= limit for limit in limits)


def match(s, taker, router):
    """Returns what is left of the taker, why that cannot rest, and the number of fills."""
    terms, options = taker.terms, taker.options
    makers = [] if s.in_auction else s.queue(options.book, not taker.buys)
    limits = [terms.price] if terms.price else []
    if terms.type == "market" and s.rules.max_slippage < 1_000_000:
        slippage = rate(s.rules.max_slippage)
        limits.append(makers[0].price * (1 + slippage if taker.buys else 1 - slippage))
    reachable = [maker for maker in makers if accepts(taker, maker.price, *limits)]
    caps = [cap for cap in (s.rules.max_fills, options.max_fills) if cap]

    prices, reason, last_trade = [], None, None
    for maker in reachable:
        left = wanted(s, taker, maker.price)
        amount = min(left, maker.left)
        if not left:
            break
        if options.best_level_only and prices and maker.price != prices[0]:
            reason = Code.BEST_LEVEL_ONLY
        elif len(prices) == min(caps):
            reason = Code.FILL_CAP
        elif maker.account == taker.account and terms.stp != "none":
            if terms.stp in ("cancel_maker", "cancel_both"):
                s.close(maker, "canceled", Code.SELF_TRADE)
            if terms.stp in ("cancel_taker", "cancel_both"):
                reason = Code.SELF_TRADE
        elif not s.cost(amount, maker.price):
            reason = Code.DUST
        else:
            last_trade = len(s.events)
            trade(s, maker, taker, amount, maker.price, "book", router)
            prices.append(maker.price)
            after_fill(s, maker)
            if maker.left:
                left = 0
                break
        if reason:
            break
    else:
        if terms.type == "market":
            left = wanted(s, taker, (reachable or makers[:1])[-1].price)
            reason = Code.SLIPPAGE if len(reachable) < len(makers) else Code.NO_LIQUIDITY
        else:
            left = wanted(s, taker, terms.price)
            if terms.time_in_force in ("IOC", "FOK"):
                reason = Code.NO_LIQUIDITY
            elif options.best_level_only and prices and prices[0] != terms.price:
                reason = Code.BEST_LEVEL_ONLY
            elif not s.cost(left, terms.price):
                reason = Code.DUST
    if not left:
        reason = None if prices else Code.DUST
    if prices:
        last = s.events[last_trade]
        s.events[last_trade] = replace(last, taker=replace(last.taker, completed=not left))
    return left, reason, len(prices)


def after_fill(s, order):
    if not order.left:
        return s.close(order, "filled")
    if not s.cost(order.left, order.price):
        return s.close(order, "canceled", Code.DUST)
    return s.report_open(order)


def trade(s, maker, taker, amount, price, kind, router=None):
    cost = s.cost(amount, price)
    gas = s.rules.gas_fee if kind == "book" else 0
    made = settle(s, maker, amount, cost, "maker_fee")
    taken = settle(s, taker, amount, cost, "taker_fee", gas, router)
    s.trades += 1
    side, book = taker.terms.side, maker.options.book
    s.events.append(Traded(s.trades, s.now, price, amount, cost, side, made, taken, kind, book))


def settle(s, order, amount, cost, fee_name, gas=0, router=None):
    options, fee_rate = order.options, getattr(s.rules, fee_name)
    if order.rested_under:
        fee_rate = min(fee_rate, max(25_500, getattr(order.rested_under, fee_name)))
    token, received = (BASE, amount) if order.buys else (QUOTE, cost)
    if options.max_fee is not None:
        fee_rate = min(fee_rate, options.max_fee)
    paid_so_far = ceil(order.exact_fee)
    order.exact_fee += received * rate(fee_rate)
    fee = ceil(order.exact_fee) - paid_so_far
    order.filled += amount
    order.cost += cost
    router_fee = 0
    if router:
        due = ceil((order.filled if order.buys else order.cost) * rate(options.router_fee))
        router_fee = min(due - order.router_fee, received - fee)
        order.router_fee += router_fee
        s.held[router, token, False] += router_fee

    change = {BASE: amount, QUOTE: -cost} if order.buys else {BASE: -amount, QUOTE: cost}
    change[token] -= fee + router_fee
    change[QUOTE] -= gas
    for symbol, delta in change.items():
        s.held[order.account, symbol, options.external_funds] += delta
    s.held[s.fee_account, token, False] += fee
    s.held[s.fee_account, QUOTE, False] += gas
    names = order.id, order.account, order.terms.client_id
    return MatchedOrder(*names, change[BASE], change[QUOTE], fee, not order.left, router_fee, gas)
