"""`network.toml`: where a network's nodes are, and which keys may speak as one of them."""

import json
import re
import stat
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Final
from urllib.parse import urlsplit

from msgspec.structs import asdict

from tidebook.messages.endpoints import Endpoint, is_loopback
from tidebook.messages.errors import TidebookError
from tidebook.messages.text.toml import Document, Section
from tidebook.messages.text.wording import shown, suggestion
from tidebook.node.journal.genesis_file import GenesisFile
from tidebook.node.journal.nats_access import NatsAccess
from tidebook.node.serving.parameters import Limits

FILE_NAME: Final = "network.toml"
VERSION: Final = 1

_HOST: Final = r"\[[0-9A-Fa-f:.]+\]|[A-Za-z0-9][A-Za-z0-9.-]*"
_PORTS: Final = ("client_port", "feed_port", "peer_port")
_NATS_FILES: Final = ("password_file", "credentials_file", "ca_file")
_HIGHEST_LIMIT: Final = 1_000_000_000
_HEADING: Final = """\
# Every machine of the network gets this same file. Restart a node after changing it.
# The [[node]] tables are nodes 0, 1 and so on. Their keys are the allow-list: no other key can
# reach a peer_port. A node listens on its host, or on `listen` if you add that.
"""


@dataclass(frozen=True)
class NodeEntry:
    """Others reach the node at `host`. `public_key` is its CURVE key."""

    host: str
    client_port: int
    feed_port: int
    peer_port: int
    public_key: bytes
    listen: str | None = None
    metrics: str | None = None

    @property
    def endpoint(self) -> Endpoint:
        local = is_loopback(self.host) and is_loopback(self.listen or self.host)
        return Endpoint(self.host, self.client_port, None if local else self.public_key)


@dataclass(frozen=True)
class NatsEntry:
    """Files are named from the network's folder. Secrets stay in them, out of the network file."""

    servers: list[str]
    user: str | None = None
    password_file: str | None = None
    credentials_file: str | None = None
    ca_file: str | None = None

    def access(self, folder: Path) -> NatsAccess:
        password = credentials = None
        if self.password_file is not None:
            password = read_secret(folder / self.password_file).rstrip("\r\n")
        if self.credentials_file is not None:
            credentials = str(folder / self.credentials_file)
            read_secret(Path(credentials))
        ca_file = None if self.ca_file is None else str(folder / self.ca_file)
        return NatsAccess(self.servers, credentials, self.user, password, ca_file)


@dataclass(frozen=True)
class NetworkFile:
    network_id: bytes
    nodes: list[NodeEntry]
    nats: NatsEntry | None = None
    limits: Limits = field(default_factory=Limits)

    def text(self) -> str:
        top = {"version": VERSION, "network_id": self.network_id}
        tables = [_HEADING + _lines(top)]
        tables += ["[[node]]\n" + _lines(vars(node)) for node in self.nodes]
        if self.nats is not None:
            tables.append("[nats]\n" + _lines(vars(self.nats)))
        if self.limits != Limits():
            tables.append("[limits]\n" + _lines(asdict(self.limits)))
        return "\n".join(tables)


def read_network_file(folder: Path, genesis_file: GenesisFile) -> NetworkFile:
    """It must fit the genesis beside it."""
    if not (folder / FILE_NAME).exists():
        message = f"{folder} has no {FILE_NAME}. `tidebook init` writes one."
        raise TidebookError("NO_NETWORK", message)
    document = Document(folder / FILE_NAME, if_empty="Copy it from another machine of the network.")
    top, genesis = document.top(("node", "nats", "limits")), genesis_file.genesis
    if (version := top.values.get("version")) != VERSION:
        problem = f"This release reads version = {VERSION}, and the file has {version!r}."
        raise top.error(problem, "version")
    _check_keys(top, ("version", "network_id"))
    if _key(top, "network_id") != genesis.network_id:
        raise top.error("The genesis in this folder is of another network.", "network_id")
    nodes: list[NodeEntry] = []
    for section in document.tables("node"):
        nodes.append(_read_node(section))
        if nodes[-1].public_key in [node.public_key for node in nodes[:-1]]:
            raise section.error("Each node needs a key of its own.", "public_key")
    if len(nodes) != genesis.nodes:
        raise top.error(f"The genesis has {genesis.nodes} node(s), and this file {len(nodes)}.")
    nats = [_read_nats(section) for section in document.tables("nats")]
    if len(nats) != genesis_file.replicated:
        journal = (
            "replicated, so it needs one" if genesis_file.replicated else "embedded, so it has no"
        )
        raise top.error(f"The network's journal is {journal} [nats] table.")
    limits = _read_limits(document.tables("limits"))
    return NetworkFile(genesis.network_id, nodes, nats[0] if nats else None, limits)


def read_secret(path: Path) -> str:
    try:
        mode, text = path.stat().st_mode, path.read_text(errors="replace")
    except OSError as error:
        raise TidebookError("BAD_KEY_FILE", f"{path} cannot be read: {error.strerror}.") from None
    if mode & (stat.S_IRWXG | stat.S_IRWXO):
        message = f"{path} is open to other users. Run `chmod 600 {path}`."
        raise TidebookError("BAD_KEY_FILE", message)
    return text


def split_address(text: str) -> tuple[str, int | None] | None:
    """HOST or HOST:PORT. None if it is neither."""
    match = re.fullmatch(rf"({_HOST})(?::([0-9]{{1,5}}))?", text)
    if match is None or (match[2] and not 0 < int(match[2]) < 65_536):
        return None
    return match[1], int(match[2]) if match[2] else None


def is_nats_url(text: object) -> bool:
    try:
        url = urlsplit(text) if isinstance(text, str) else None
    except ValueError:
        return False
    return url is not None and url.scheme in ("nats", "tls") and bool(split_address(url.netloc))


def _read_node(section: Section) -> NodeEntry:
    _check_keys(section, ("host", *_PORTS, "public_key", "listen", "metrics"))
    host = _required(section, "host", str)
    listen, metrics = _optional(section, "listen"), _optional(section, "metrics")
    for key, text in (("host", host), ("listen", listen)):
        if text is not None and split_address(text) != (text, None):
            raise section.error(f"{key} is a name or an IP address, with no port.", key)
    if metrics is not None and not (split_address(metrics) or ("", None))[1]:
        raise section.error('Write metrics like "127.0.0.1:9400".', "metrics")
    ports = [_required(section, key, int) for key in _PORTS]
    for key, port in zip(_PORTS, ports, strict=True):
        if not 0 < port < 65_536 or ports.count(port) > 1:
            raise section.error(f"{key} is from 1 to 65535, and not another of the node's.", key)
    client, feed, peer = ports
    return NodeEntry(host, client, feed, peer, _key(section, "public_key"), listen, metrics)


def _read_nats(section: Section) -> NatsEntry:
    _check_keys(section, ("servers", "user", *_NATS_FILES))
    servers = _required(section, "servers", list)
    if not servers or not all(map(is_nats_url, servers)):
        problem = 'Write servers like ["nats://10.0.0.1:4222"], or with tls://, and no password.'
        raise section.error(problem, "servers")
    entry = NatsEntry(servers, *(_optional(section, key) for key in ("user", *_NATS_FILES)))
    if (entry.user is None) != (entry.password_file is None):
        raise section.error("Give both user and password_file, or neither.", "user")
    return entry


def _read_limits(sections: list[Section]) -> Limits:
    if not sections:
        return Limits()
    section = sections[-1]
    if len(sections) > 1:
        raise section.error("There is one [limits] table. Put the settings together.")
    _check_keys(section, Limits.__struct_fields__)
    for key in section.values:
        if not 0 < _required(section, key, int) <= _HIGHEST_LIMIT:
            raise section.error(f"{key} is from 1 to {_HIGHEST_LIMIT}.", key)
    return Limits(**section.values)


def _check_keys(section: Section, known: tuple[str, ...]) -> None:
    for key in section.values:
        if key not in known:
            raise section.error(f"There is no setting {shown(key)}. {suggestion(key, known)}", key)


def _required(section: Section, key: str, kind: type) -> Any:
    if key not in section.values:
        raise section.error(f"{key} is required. Add it.")
    if type(section.values[key]) is not kind:
        what = {str: "text in quotes", int: "a whole number", list: "a list"}[kind]
        raise section.error(f"{key} must be {what}.", key)
    return section.values[key]


def _optional(section: Section, key: str) -> str | None:
    return _required(section, key, str) if key in section.values else None


def _key(section: Section, key: str) -> bytes:
    if not re.fullmatch(r"[0-9A-Fa-f]{64}", text := _required(section, key, str)):
        raise section.error(f"{key} has 64 hexadecimal digits.", key)
    return bytes.fromhex(text)


def _lines(values: dict[str, Any]) -> str:
    """These kinds of value are written alike in JSON and TOML."""
    plain = {key: v.hex() if isinstance(v, bytes) else v for key, v in values.items()}
    return "".join(
        f"{key} = {json.dumps(value, ensure_ascii=False)}\n"
        for key, value in plain.items()
        if value is not None
    )
