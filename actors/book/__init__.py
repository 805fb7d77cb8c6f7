"""The order book that spot and perpetual markets share."""
