"""msgpack for records, with integers beyond 64 bits and strict validation.

msgspec derives the wire form from a record's definition, but stops at 64 bits. A message with a
larger integer takes a second route through msgpack, which can write it as an extension.
"""

from typing import Any, Final, Generic, TypeVar

import msgpack
import msgspec

from tidebook.messages import limits
from tidebook.messages.paths import with_field_name

T = TypeVar("T")

POSITIVE_EXTENSION: Final = 1
"""The big-endian bytes of an integer of 2^64 or more."""
NEGATIVE_EXTENSION: Final = 2
"""The big-endian bytes of the magnitude of an integer below -2^63."""

_AMOUNT_BYTES: Final = limits.MAX_AMOUNT.bit_length() // 8
_encoder: Final = msgspec.msgpack.Encoder()
_skimmer: Final = msgspec.msgpack.Decoder(msgspec.Raw)


class Malformed(ValueError):
    """Bytes that are not a valid message of the expected type."""


def encode(value: object) -> bytes:
    try:
        return _encoder.encode(value)
    except OverflowError:
        plain = msgspec.to_builtins(value, builtin_types=(bytes,))
        packed: bytes = msgpack.packb(plain, default=_write_integer)
        return packed


class Decoder(Generic[T]):
    """Reads one type. Only a `trusted` decoder accepts integers outside 0..MAX_AMOUNT."""

    def __init__(self, kind: Any, *, trusted: bool = False) -> None:
        self._direct = msgspec.msgpack.Decoder(kind)
        self._read_extension = _read_integer if trusted else _read_amount
        # msgspec caches its analysis of a type only inside a struct.
        self._box: Any = msgspec.defstruct("Box", [("value", kind)], array_like=True)

    def decode(self, data: bytes) -> T:
        value: T
        plain = None
        try:
            try:
                value = self._direct.decode(data)
            except msgspec.ValidationError as error:
                if "got `ext`" not in str(error):
                    raise
                # msgpack allocates each array at its declared length, so those must be true.
                _skimmer.decode(data)
                plain = msgpack.unpackb(data, ext_hook=self._read_extension)
                value = msgspec.convert([plain], self._box, builtin_types=(bytes,)).value
        except msgspec.ValidationError as error:
            raise Malformed(with_field_name(str(error), data, plain is not None)[:200]) from None
        except (msgspec.MsgspecError, ValueError, TypeError, RecursionError) as error:
            raise Malformed(str(error)[:200] or "not msgpack") from None
        return value


def _write_integer(value: int) -> msgpack.ExtType:
    magnitude = abs(value)
    data = magnitude.to_bytes((magnitude.bit_length() + 7) // 8)
    return msgpack.ExtType(POSITIVE_EXTENSION if value > 0 else NEGATIVE_EXTENSION, data)


def _read_integer(extension: int, data: bytes) -> int:
    if extension == POSITIVE_EXTENSION:
        return int.from_bytes(data)
    if extension == NEGATIVE_EXTENSION:
        return -int.from_bytes(data)
    raise Malformed(f"unknown extension type {extension}")


def _read_amount(extension: int, data: bytes) -> int:
    if extension != POSITIVE_EXTENSION or not 0 < len(data) <= _AMOUNT_BYTES:
        raise Malformed("an amount is an integer from 0 to 2^128 - 1")
    return int.from_bytes(data)
