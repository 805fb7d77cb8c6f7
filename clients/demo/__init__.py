"""The demo: bots on every market of a development network, and the dashboard."""

from tidebook.clients.demo.run import Schedule, run_demo

__all__ = ["Schedule", "run_demo"]
