"""Durable storage: one interface, with SQLite and JetStream behind it."""
