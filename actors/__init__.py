"""The rules of the exchange, as deterministic state machines. Internal to Tidebook."""
