"""The base of every message, and the field types from which wire validation is derived."""

from typing import Annotated, TypeAlias

from msgspec import Meta, Struct

from tidebook.messages import limits


class Record(Struct, array_like=True, tag=True, tag_field="record", frozen=True, gc=False):
    """The base of every message. On the wire it is an array of the class name and the fields.

    The fields are in order. A sender may leave out trailing fields that have defaults, and a reader
    ignores trailing fields that it does not know. So a record grows only at its end.
    """


class Strict(Record, frozen=True, forbid_unknown_fields=True):
    """A record from a client. An unknown field is refused, because it may carry a condition."""


# The codec bounds these two by `limits.MAX_AMOUNT`, which is too large for `Meta`.
Atoms: TypeAlias = Annotated[int, Meta(ge=0)]
"""A number of atoms, which are a token's smallest units, or a number of contracts."""
Price: TypeAlias = Annotated[int, Meta(ge=0)]
"""On a pair, the price x 10^`price_decimals`. On a perpetual, collateral atoms per contract."""

Rate: TypeAlias = Annotated[int, Meta(ge=0, le=1_000_000)]
"""A fraction in millionths, so 2,000 is 0.2%."""
Count: TypeAlias = Annotated[int, Meta(ge=0, le=2**63 - 1)]
"""An id, a nonce or another whole number."""
Millis: TypeAlias = Annotated[int, Meta(ge=0, le=2**62)]
"""Unix time in milliseconds."""
Duration: TypeAlias = Annotated[int, Meta(ge=0, le=limits.MAX_DURATION_MS)]
"""A span of time in milliseconds."""
Decimals: TypeAlias = Annotated[int, Meta(ge=0, le=limits.MAX_DECIMALS)]
"""A number of decimal places. A token with 6 decimals has 10^6 atoms to the whole token."""
PageSize: TypeAlias = Annotated[int, Meta(ge=1, le=limits.MAX_PAGE_ROWS)]
"""The most rows that a reply may hold."""
Subaccount: TypeAlias = Annotated[int, Meta(ge=0, le=limits.MAX_SUBACCOUNT)]
"""A part of an account on a perpetual, with its own funds and at most one position."""

Key: TypeAlias = Annotated[bytes, Meta(min_length=32, max_length=32)]
"""An Ed25519 public key. An account is named by its key."""
Signature: TypeAlias = Annotated[bytes, Meta(min_length=64, max_length=64)]
"""An Ed25519 signature."""
Salt: TypeAlias = Annotated[bytes, Meta(max_length=32)]
"""Any bytes, which make a request or a signed order unique."""

Text: TypeAlias = Annotated[str, Meta(max_length=limits.MAX_TEXT_BYTES)]
"""A client id, an order's source or a market's symbol."""
TokenSymbol: TypeAlias = Annotated[str, Meta(pattern=r"\A[A-Za-z0-9][A-Za-z0-9._-]{0,19}\Z")]
"""The name of a token or an underlying, such as `ETH`."""

LIST_SIZE = Meta(min_length=1, max_length=limits.MAX_LIST_ENTRIES)


def check_text(text: str | None) -> None:
    """Apply the text limit in bytes, where `Meta` counts characters."""
    if text and len(text.encode()) > limits.MAX_TEXT_BYTES:
        raise ValueError(f"text is longer than {limits.MAX_TEXT_BYTES} bytes")
