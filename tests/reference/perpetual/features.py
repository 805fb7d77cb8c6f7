"""Names what a step did, so that a test can tell whether its runs reach the rules."""

from tests.reference.perpetual.state import CLOSING_KINDS
from tidebook.messages import markets, oracle, orders, perpetuals
from tidebook.messages.codes import Code


def features_of(step, reply, events, s):
    """`reply` is a code if the command was refused. `s` is the model's state after the step."""
    command, model = getattr(step, "command", step), s.risk.risk_model
    name = type(command).__name__
    if isinstance(reply, Code):
        yield f"refused {reply.name}"
    else:
        yield name
    trades = [event for event in events if isinstance(event, orders.Traded)]
    is_update = isinstance(command, oracle.OracleCommand)
    facts = {
        "lone replacement undone": name == "ReplaceOrder"
        and getattr(reply, "status", "") == "rejected",
        "entry draws on the wallet": is_update
        and any(isinstance(e, markets.Deposited) for e in events),
        "index held": s.held_index,
        "exit waits to try again": any(order.place == "retry" for order in s.orders),
        "reduce-only order partly hidden": any(
            o.place == "book" and o.shown < o.left for o in s.orders
        ),
        "plain order with a closing part": any(o.closing and not o.reduces for o in s.orders),
        "trade while stale": trades and not s.fresh,
        "trade while new orders are paused": trades and s.rules.new_orders_paused,
        "trade while post-only": trades and s.rules.post_only,
        "forced close with signed orders": trades
        and name in ("Liquidate", "Vaporize")
        and command.orders,
        "positions settled": trades and name == "SettlePerpetual",
    }
    yield from (fact for fact, holds in facts.items() if holds)
    for event in events:
        yield from (fact for fact, holds in _of_event(event, model, is_update).items() if holds)


def _of_event(e, model, is_update):
    match e:
        case orders.OrderChanged():
            reduces = e.options and (e.options.reduce_only or e.options.kind in CLOSING_KINDS)
            fired = is_update and e.status == "filled" and e.level is None
            return {
                f"{e.status} {e.reason.name}" if e.reason else e.status: True,
                f"traded {e.type} {e.time_in_force}": e.filled,
                f"fired {'exit' if reduces else 'entry'} fills": fired,
            }
        case orders.CancelRejected():
            return {f"cancel rejected {e.code.name}": True}
        case orders.Traded():
            return {
                f"{model} {e.kind}": True,
                "trade with oneself": e.maker.account == e.taker.account,
                "relayer fee": e.maker.relayer_fee,
            }
        case perpetuals.FundingSettled():
            return {f"{model} funding": e.per_contract}
        case perpetuals.PositionLiquidated():
            return {"owner keeps a payout": e.to_owner, "caller earns": e.to_liquidator}
        case perpetuals.DeficitCovered():
            return {"insured deficit": e.from_insurance}
        case perpetuals.ClawedBack():
            return {"clawback from profit": e.from_profit, "clawback from margin": e.from_equity}
        case perpetuals.PositionVaporized():
            return {"insurance pays for a worse price": e.to_insurance < 0}
    return {}
