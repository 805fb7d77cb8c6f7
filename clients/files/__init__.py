"""Order flows, price histories and CSV output, read as people and spreadsheets save them."""

from tidebook.clients.files.flows import FlowCommand, read_flow
from tidebook.clients.files.output import write_csv
from tidebook.clients.files.prices import PricePoint, read_prices

__all__ = ["FlowCommand", "PricePoint", "read_flow", "read_prices", "write_csv"]
