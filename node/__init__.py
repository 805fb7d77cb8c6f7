"""Everything that hosts actors. `LocalNetwork` is its whole public surface."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from tidebook.node.local.network import LocalNetwork

__all__ = ["LocalNetwork"]


def __getattr__(name: str) -> Any:
    # On first use, so that a node's own process starts without the client library.
    if name == "LocalNetwork":
        from tidebook.node.local.network import LocalNetwork

        return LocalNetwork
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
