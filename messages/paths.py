"""Names the field that a decoding error points at. Records are arrays, so msgspec counts."""

import re
from typing import Final

import msgspec

from tidebook.messages.record import Record

_PATH: Final = re.compile(r" - at `\$((?:\[\d+\])+)`$")
_ITEMS: Final = msgspec.msgpack.Decoder(list[msgspec.Raw])
_TAG: Final = msgspec.msgpack.Decoder(str)
_MOST_BYTES: Final = 4_096
"""A larger message is not read a second time just to word its refusal."""


def with_field_name(problem: str, data: bytes, boxed: bool) -> str:
    """`boxed` if the path starts at an array around `data`."""
    if len(data) > _MOST_BYTES or (path := _PATH.search(problem)) is None:
        return problem
    name, value = "", msgspec.Raw(data)
    try:
        for index in map(int, re.findall(r"\d+", path[1])[boxed:]):
            items = _ITEMS.decode(value)
            name, value = _field_at(items[0], index) or name, items[index]
    except (msgspec.MsgspecError, IndexError, RecursionError):
        return problem
    return f"{name}: {problem[: path.start()]}" if name else problem


def _field_at(first: msgspec.Raw, index: int) -> str | None:
    """None in an array that is not a record."""
    try:
        tag = _TAG.decode(first)
    except (msgspec.MsgspecError, ValueError):
        return None
    kinds: list[type[Record]] = [Record]
    for kind in kinds:
        kinds += kind.__subclasses__()
    fields = next((kind.__struct_fields__ for kind in kinds if kind.__name__ == tag), ())
    return f"{tag}.{fields[index - 1]}" if 0 < index <= len(fields) else None
