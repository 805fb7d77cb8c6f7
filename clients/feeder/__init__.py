"""Signs prices for the Oracle, from web sources or from a file."""

from tidebook.clients.feeder.history import play_prices
from tidebook.clients.feeder.polling import Poller
from tidebook.clients.feeder.reports import Failed, Priced, Report
from tidebook.clients.feeder.sources import METALS, BinanceTicker, MetalsRate, Source

__all__ = [
    "METALS",
    "BinanceTicker",
    "Failed",
    "MetalsRate",
    "Poller",
    "Priced",
    "Report",
    "Source",
    "play_prices",
]
