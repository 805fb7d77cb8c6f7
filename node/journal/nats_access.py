"""How to reach the NATS servers that hold a replicated journal."""

from msgspec import Struct


class NatsAccess(Struct, frozen=True):
    servers: list[str]
    credentials_file: str | None = None
    user: str | None = None
    password: str | None = None
    ca_file: str | None = None
