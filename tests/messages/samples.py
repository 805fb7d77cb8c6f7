"""Seeded values of any wire type, derived from its definition, and mutations of their bytes."""

from functools import cache
from typing import get_args

from msgspec import inspect

from tidebook.messages import limits

EDGES = [2**bits + step for bits in (7, 8, 16, 31, 32, 53, 63, 64, 127, 128) for step in (-1, 0, 1)]
TEXTS = ["", "a", "b", "\0", "é" * 32, "x" * 64, "'; DROP TABLE orders; --", "../x", "\U0001f30a"]
SYMBOLS = ["ETH", "BTC", "USDT", "eth", "0", "A" * 20]
# Headers that declare much, odd extensions, bad UTF-8, and values of other types.
SPLINTERS = [
    *(bytes([head]) + b"\xff" * 4 for head in b"\xc6\xc9\xdb\xdd\xdf"),
    *(
        b"\xd4\x01\x01",
        b"\xd4\x02\x01",
        b"\xd6\xff\0\0\0\0",
        b"\xc7\0\x01",
        b"\xd8\x01" + b"\xff" * 16,
    ),
    *(b"\xa2\xc3\x28", b"\xa3\xed\xa0\x80", b"\xc0", b"\xc1", b"\xc3", b"\xff", b"\x80", b"\x90"),
    *(b"\xcb\x7f\xf8" + bytes(6), b"\xcf" + b"\xff" * 8, b"\x91" * 2_000),
]


def members(union):
    return sorted(get_args(union), key=lambda kind: kind.__name__)


@cache
def shape_of(kind):
    return inspect.type_info(kind)


class Sampler:
    """Every value is valid, and many are at the edge of their range."""

    def __init__(self, rng):
        self.rng = rng

    def sample(self, kind):
        return self.value(shape_of(kind), "")

    def value(self, shape, name):
        """`name` is that of the field, for subclasses that choose values by their meaning."""
        rng = self.rng
        match shape:
            case inspect.StructType():
                return self.record(shape)
            case inspect.UnionType():
                return self.value(rng.choice(shape.types), name)
            case inspect.ListType():
                count = rng.randint(shape.min_length or 0, 3)
                return [self.value(shape.item_type, name) for _ in range(count)]
            case inspect.TupleType():
                return tuple(self.value(item, name) for item in shape.item_types)
            case inspect.IntType():
                return self.integer(shape.ge or 0, shape.le or limits.MAX_AMOUNT, name)
            case inspect.StrType():
                return self.text(shape, name)
            case inspect.BytesType():
                return self.binary(shape, name)
            case inspect.LiteralType():
                return rng.choice(shape.values)
            case inspect.EnumType():
                return rng.choice(list(shape.cls))
            case inspect.BoolType():
                return rng.random() < 0.5
            case inspect.NoneType():
                return None
        raise NotImplementedError(f"no samples of {shape}")

    def record(self, shape):
        share = self.rng.choice([0.1, 0.3, 1])
        fields = [field for field in shape.fields if field.required or self.rng.random() < share]
        return shape.cls(**{field.name: self.value(field.type, field.name) for field in fields})

    def integer(self, low, high, name):
        inside = [edge for edge in EDGES if low <= edge <= high]
        return self.rng.choice(
            [low, low + 1, high - 1, high, *self.rng.sample(inside, min(3, len(inside)))]
        )

    def text(self, shape, name):
        return self.rng.choice(SYMBOLS if shape.pattern else TEXTS)

    def binary(self, shape, name):
        return self.rng.randbytes(self.rng.choice([shape.min_length or 0, shape.max_length or 40]))


def mutate(rng, data):
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 1, 2, 5])):
        at = rng.randrange(len(data) + 1)
        match rng.randrange(6):
            case 0:
                data[at : at + 1] = rng.randbytes(1)
            case 1:
                data[at : at + 1] = bytes(
                    byte ^ 1 << rng.randrange(8) for byte in data[at : at + 1]
                )
            case 2:
                del data[at : at + rng.choice([1, 4, len(data)])]
            case 3:
                data[at:at] = data[rng.randrange(len(data) + 1) :][:20]
            case _:
                data[at : at + rng.randrange(2)] = rng.choice(SPLINTERS)
    return bytes(data)
