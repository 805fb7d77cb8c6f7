"""The JSON that the page reads. Every `Decimal` is a string, with no exponent."""

import json
from dataclasses import fields, is_dataclass
from decimal import Decimal

from msgspec import Struct
from msgspec.structs import asdict


def to_json(value: object) -> str:
    return json.dumps(value, default=_plain, separators=(",", ":"))


def _plain(value: object) -> object:
    if isinstance(value, Decimal):
        return f"{value:f}"
    if isinstance(value, Struct):
        return asdict(value)
    if is_dataclass(value):
        return {field.name: getattr(value, field.name) for field in fields(value)}
    raise TypeError(f"{type(value).__name__} has no JSON form")
