"""The perpetual market."""
