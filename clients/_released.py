"""Where the modules of earlier releases are now."""

from collections.abc import Callable
from functools import wraps
from typing import Any, Final

from tidebook.messages.moved_modules import Moved, MovedModules

_LIBRARY: Final = "clients.library"
_OPERATIONS: Final = (
    *("admin", "funds", "positions", "raw", "reading"),
    *("rejections", "signed_orders", "terms", "trading"),
)
_DASHBOARD: Final = ("commands", "exchange", "hub", "market_views", "risk_log", "server")

MOVED: Final = MovedModules(
    {
        "clients.arguments": Moved(f"{_LIBRARY}.arguments"),
        "clients.async_client": Moved(f"{_LIBRARY}.async_client"),
        "clients.books": Moved(f"{_LIBRARY}.watching.local_book"),
        "clients.calls": Moved(f"{_LIBRARY}.calls"),
        "clients.client": Moved(f"{_LIBRARY}.client"),
        "clients.endpoints": Moved("messages.endpoints"),
        "clients.errors": Moved(f"{_LIBRARY}.errors"),
        "clients.feed": Moved(
            f"{_LIBRARY}.watching.event_stream", Feed="EventStream", Place="Cursor"
        ),
        "clients.files.numbers": Moved("messages.text.numbers", "clients.files.columns"),
        "clients.files.text": Moved("messages.text.decoding"),
        "clients.files.toml": Moved("messages.text.toml"),
        "clients.files.wording": Moved("messages.text.wording"),
        "clients.key_files": Moved("messages.key_files"),
        "clients.keys": Moved("messages.keys"),
        "clients.markets": Moved(f"{_LIBRARY}.results.markets"),
        "clients.methods": Moved(
            f"{_LIBRARY}.base", "clients._released", Method="as_method", Methods="BaseClient"
        ),
        "clients.models": Moved(f"{_LIBRARY}.results.models"),
        "clients.operations": Moved(),
        **{f"clients.operations.{m}": Moved(f"{_LIBRARY}.operations.{m}") for m in _OPERATIONS},
        "clients.protocol": Moved(f"{_LIBRARY}.connection.protocol", Outcome="CallResult"),
        "clients.session": Moved(f"{_LIBRARY}.operations.session"),
        "clients.settings": Moved("messages.market_config"),
        "clients.starts": Moved(f"{_LIBRARY}.watching.starts"),
        "clients.turns": Moved(f"{_LIBRARY}.connection.ordering", Places="Reservations"),
        "clients.watch": Moved(f"{_LIBRARY}.watching.watch"),
        "clients.watching": Moved(f"{_LIBRARY}.watching.market_events"),
        "clients.web": Moved("clients.dashboard"),
        **{f"clients.web.{m}": Moved(f"clients.dashboard.{m}") for m in _DASHBOARD},
        "clients.web.guard": Moved("clients.dashboard.same_origin"),
        "clients.web.wire": Moved("clients.dashboard.encoding"),
    }
)


def as_method(operation: Callable[..., Any]) -> Callable[..., Any]:
    """`clients.methods.Method`, with which a subclass of either client adds an operation."""

    @wraps(operation)
    def method(client: Any, /, *args: Any, **kwargs: Any) -> Any:
        return client._run(operation(client._session, *args, **kwargs))

    return method
