"""Small trading bots. They use only what `tidebook.clients` exports, so copy one to start yours.

Each has a `step` that keeps no record of its own orders, and `repeat` runs it for ever.
"""

from tidebook.clients.bots.faucet import Faucet
from tidebook.clients.bots.feeder import Feeder, RandomWalk
from tidebook.clients.bots.leveraged import LeveragedTrader
from tidebook.clients.bots.loop import repeat
from tidebook.clients.bots.maker import MarketMaker
from tidebook.clients.bots.taker import Taker

__all__ = ["Faucet", "Feeder", "LeveragedTrader", "MarketMaker", "RandomWalk", "Taker", "repeat"]
