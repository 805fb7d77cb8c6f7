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
    """A command, with the account that sends it. A client encodes it as the payload of `Signed`.

    `created_at_ms` is by the wall clock. To place orders, `nonce` must be at or above the account's
    nonce floor. `salt` tells apart requests that are otherwise the same. `signer` is a signer key
    bound to the account, or nil if the account's own key signs. `router` is the key of a router
    that also signs, or nil.
    """

    account: Key
    created_at_ms: Millis
    nonce: Count
    salt: Salt
    command: Command
    signer: Key | None = None
    router: Key | None = None


class Signed(Strict, frozen=True):
    """A request with its signatures, which is the body of every call that carries a command.

    `payload` is an encoded `Request`. Both signatures are over the request's hash (`request_hash`).
    `router_signature` is nil unless the request names a router.
    """

    payload: bytes
    signature: Signature
    router_signature: Signature | None = None


class Signer(Protocol):
    @property
    def public(self) -> bytes: ...

    def sign(self, message: bytes, /) -> bytes: ...


REQUEST: Final = Decoder[Request](Request)


def request_hash(network_id: bytes, target: str, payload: bytes) -> bytes:
    """The hash that identifies a request, and that its signatures cover."""
    return _hash(_REQUEST_DOMAIN, network_id, target, payload)


def order_hash(network_id: bytes, target: str, terms: bytes) -> bytes:
    """The hash that identifies a signed order, and that its signature covers."""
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
