"""Lets a module that has moved still be imported by the path that it was released under.

That also keeps pickles readable, as they name a class by its module.
"""

from collections.abc import Mapping, Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any, cast


class Moved:
    """Fills an old module with the names of the modules that now do its job.

    Each keyword is an old name, and its value is the new one. This is a loader, but no subclass of
    `importlib.abc.Loader`, whose imports would slow every program's start.
    """

    def __init__(self, /, *successors: str, **renamed: str) -> None:
        self._successors = successors
        self._renamed = renamed

    def create_module(self, spec: ModuleSpec) -> None:
        """None asks for an ordinary, empty module."""

    def exec_module(self, module: ModuleType) -> None:
        names = vars(module)
        for successor in reversed(self._successors):
            found = vars(import_module(f"tidebook.{successor}"))
            names.update({k: v for k, v in found.items() if k == "__all__" or k[:2] != "__"})
        names.update({old: names[new] for old, new in self._renamed.items()})


class MovedModules:
    """For the end of `sys.meta_path`. The keys of `moved` are paths below `tidebook`."""

    def __init__(self, moved: Mapping[str, Moved]) -> None:
        self._moved = {f"tidebook.{path}": loader for path, loader in moved.items()}

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if (loader := self._moved.get(name)) is None:
            return None
        is_package = any(other.startswith(f"{name}.") for other in self._moved)
        return ModuleSpec(name, cast(Any, loader), is_package=is_package)
