"""The signed request: what is hashed, who signs it, and how it is checked."""

from hashlib import sha256
from typing import Final, Protocol

from tidebook.messages.catalog import Command
from tidebook.messages.codec import Decoder, Malformed, encode
from tidebook.messages.codes import Code
from tidebook.messages.outcomes import Refusal
from tidebook.messages.record import Count, Key, Millis, Salt, Signature, Strict

_REQUEST_DOMAIN: Final = b"tidebook/request/1\0"
_ORDER_DOMAIN: Final = b"tidebook/order/1\0"


class Request(Strict, frozen=True):
    """`signer` is a key bound to the account, or nil for the account's own.

    `router` is the key of the router that also signs. `salt` tells apart requests that are
    otherwise the same.
    """

    account: Key
    created_at_ms: Millis
    nonce: Count
    salt: Salt
    command: Command
    signer: Key | None = None
    router: Key | None = None


class Signed(Strict, frozen=True):
    """`payload` is an encoded `Request`. Both signatures are over its `request_hash`."""

    payload: bytes
    signature: Signature
    router_signature: Signature | None = None


class Signer(Protocol):
    @property
    def public(self) -> bytes: ...

    def sign(self, message: bytes, /) -> bytes: ...


REQUEST: Final = Decoder[Request](Request)


def request_hash(network_id: bytes, target: str, payload: bytes) -> bytes:
    """A request's identity."""
    return _hash(_REQUEST_DOMAIN, network_id, target, payload)


def order_hash(network_id: bytes, target: str, terms: bytes) -> bytes:
    """A signed order's identity."""
    return _hash(_ORDER_DOMAIN, network_id, target, terms)


def seal(
    network_id: bytes, target: str, request: Request, key: Signer, router: Signer | None = None
) -> Signed:
    payload = encode(request)
    digest = request_hash(network_id, target, payload)
    return Signed(payload, key.sign(digest), router.sign(digest) if router else None)


def open_envelope(
    network_id: bytes, target: str, signed: Signed
) -> tuple[bytes, Request, list[bytes]] | Refusal:
    """The request's hash, the request, and the signature checks that it must still pass."""
    try:
        request = REQUEST.decode(signed.payload)
    except Malformed as error:
        return Refusal(Code.MALFORMED, str(error))
    digest = request_hash(network_id, target, signed.payload)
    checks = [(request.signer or request.account) + signed.signature + digest]
    router, countersignature = request.router, signed.router_signature
    if router and countersignature:
        checks.append(router + countersignature + digest)
    elif router or countersignature:
        return Refusal(Code.BAD_SIGNATURE, "A router's key and its signature come together.")
    return digest, request, checks


def _hash(domain: bytes, network_id: bytes, target: str, data: bytes) -> bytes:
    name = target.encode()
    return sha256(b"".join((domain, network_id, len(name).to_bytes(2), name, data))).digest()
