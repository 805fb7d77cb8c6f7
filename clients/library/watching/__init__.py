"""Follows an actor's event stream, and turns it into books, trades, orders and positions."""
