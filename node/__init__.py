"""Everything that hosts actors. `LocalNetwork` is its whole public surface."""

import sys
from importlib import import_module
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


class _MovedModules:
    """Loads its table only when an import fails, since pytest imports this package in every run."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> Any:
        if name.startswith(f"{__name__}."):
            return import_module(f"{__name__}._released").MOVED.find_spec(name)
        return None


sys.meta_path.append(_MovedModules())
