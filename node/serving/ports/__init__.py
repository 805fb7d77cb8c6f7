"""The bounds on a node's ports that ZeroMQ has no option for."""
