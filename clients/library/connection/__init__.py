"""The connection to a node: sockets, retries, failover and the order of commands."""
