"""A whole network on this machine, for development and tests."""
