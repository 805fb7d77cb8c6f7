"""The dashboard: a page in `static/`, and the server that feeds it."""

from tidebook.clients.dashboard.server import serve_dashboard

__all__ = ["serve_dashboard"]
