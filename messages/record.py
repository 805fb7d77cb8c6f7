"""The base of every message, and the field types from which wire validation is derived."""

from typing import Annotated, TypeAlias

from msgspec import Meta, Struct

from tidebook.messages import limits


class Record(Struct, array_like=True, tag=True, tag_field="record", frozen=True, gc=False):
    """On the wire, an array of the class name and the fields in order.

    A sender may leave out trailing fields that have defaults, and a reader ignores trailing
    fields that it does not know. So a record grows only at its end.
    """


class Strict(Record, frozen=True, forbid_unknown_fields=True):
    """A record from a client. An unknown field is refused, as it may carry a condition."""


# The codec bounds these two by `limits.MAX_AMOUNT`, which is too large for `Meta`.
Atoms: TypeAlias = Annotated[int, Meta(ge=0)]
"""A number of a token's smallest units, or of contracts."""
Price: TypeAlias = Annotated[int, Meta(ge=0)]
"""On a pair, scaled by its `price_decimals`. On a perpetual, collateral atoms per contract."""

Rate: TypeAlias = Annotated[int, Meta(ge=0, le=1_000_000)]
"""A fraction in millionths."""
Count: TypeAlias = Annotated[int, Meta(ge=0, le=2**63 - 1)]
Millis: TypeAlias = Annotated[int, Meta(ge=0, le=2**62)]
"""Unix time in milliseconds."""
Duration: TypeAlias = Annotated[int, Meta(ge=0, le=limits.MAX_DURATION_MS)]
"""A span in milliseconds."""
Decimals: TypeAlias = Annotated[int, Meta(ge=0, le=limits.MAX_DECIMALS)]
PageSize: TypeAlias = Annotated[int, Meta(ge=1, le=limits.MAX_PAGE_ROWS)]
Subaccount: TypeAlias = Annotated[int, Meta(ge=0, le=limits.MAX_SUBACCOUNT)]

Key: TypeAlias = Annotated[bytes, Meta(min_length=32, max_length=32)]
"""An Ed25519 public key. An account is named by its key."""
Signature: TypeAlias = Annotated[bytes, Meta(min_length=64, max_length=64)]
Salt: TypeAlias = Annotated[bytes, Meta(max_length=32)]

Text: TypeAlias = Annotated[str, Meta(max_length=limits.MAX_TEXT_BYTES)]
TokenSymbol: TypeAlias = Annotated[str, Meta(pattern=r"\A[A-Za-z0-9][A-Za-z0-9._-]{0,19}\Z")]

LIST_SIZE = Meta(min_length=1, max_length=limits.MAX_LIST_ENTRIES)


def check_text(text: str | None) -> None:
    """Apply the text limit in bytes, where `Meta` counts characters."""
    if text and len(text.encode()) > limits.MAX_TEXT_BYTES:
        raise ValueError(f"text is longer than {limits.MAX_TEXT_BYTES} bytes")
