"""The sockets of a node, and the routing between clients, hosts and other nodes."""
