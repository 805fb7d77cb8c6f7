"""Conditions that hold unless the code is wrong. `python -O` would remove an `assert`."""


class BrokenInvariant(Exception):
    """The host discards the actor's state and recovers it from the journal."""


def require(condition: bool, what: str) -> None:
    if not condition:
        raise BrokenInvariant(what)
