"""The parts that spot and perpetual markets share."""
