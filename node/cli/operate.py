"""`tidebook init`, `node`, `status`, `backup` and `restore`."""

import os
import signal
import threading
from contextlib import closing
from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Final

import msgspec
import typer

from tidebook.clients import Key
from tidebook.messages.endpoints import is_loopback
from tidebook.messages.errors import TidebookError
from tidebook.messages.keys import DEV_ADMIN
from tidebook.messages.letters import Genesis
from tidebook.messages.markets import PerpetualSpec
from tidebook.node.cli.audit import (
    NoSignaturesOption,
    as_json,
    exit_on_faults,
    extent,
    open_archive,
    progress_bar,
)
from tidebook.node.cli.options import DEFAULT_ENDPOINT, EndpointOption, JsonOption, connect
from tidebook.node.cli.output import plain, print_json, print_table, say, warn

if TYPE_CHECKING:
    from tidebook.node.audit import AuditReport
    from tidebook.node.operating.network_file import NatsEntry

_FOLDER: Final = Path("network")

FolderOption = Annotated[Path, typer.Option("--data", metavar="DIR", help="The network's folder.")]
BackupArgument = Annotated[Path, typer.Argument(metavar="FILE", show_default=False)]


class LogLevel(StrEnum):
    debug = "debug"
    info = "info"
    warning = "warning"


def init(
    data: FolderOption = _FOLDER,
    config: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Tokens and markets, in TOML.")
    ] = None,
    nodes: Annotated[
        list[str] | None,
        typer.Option("--node", metavar="HOST[:PORT]", help="Once for each node. It takes 4 ports."),
    ] = None,
    nats: Annotated[
        list[str] | None,
        typer.Option(metavar="URL", help="Once for each NATS server, to replicate the journal."),
    ] = None,
    nats_user: Annotated[str | None, typer.Option(metavar="NAME")] = None,
    nats_password_file: Annotated[Path | None, typer.Option(metavar="FILE")] = None,
    nats_credentials_file: Annotated[Path | None, typer.Option(metavar="FILE")] = None,
    nats_ca_file: Annotated[Path | None, typer.Option(metavar="FILE")] = None,
    from_backup: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Give this backup's network a new home.")
    ] = None,
    json: JsonOption = False,
) -> None:
    """Write the genesis, the network file and the keys of a production network.

    Example: tidebook init --config markets.toml --node 10.0.0.1 --node 10.0.0.2
    """
    from tidebook.node.operating import deployment, network_file
    from tidebook.node.operating.backup import Backup

    places = []
    for text in nodes or ["127.0.0.1"]:
        if (place := network_file.split_address(text)) is None:
            raise typer.BadParameter(f"Write --node like 10.0.0.1:7400, not {plain(text)}.")
        places.append(place)
    entry = _nats_entry(nats, nats_user, nats_password_file, nats_credentials_file, nats_ca_file)
    admin: Key | None = None
    if from_backup is None:
        genesis, admin = _new_genesis(config, len(places))
    elif config is not None:
        raise typer.BadParameter("Give --config or --from-backup, not both.")
    else:
        with closing(Backup(from_backup)) as source:
            genesis = source.genesis()
        if genesis.nodes != len(places):
            message = f"The network in {from_backup} has {genesis.nodes} node(s). Name each one."
            raise TidebookError("BAD_PARAMETER", message)
    network = deployment.create(data, genesis, places, entry, admin)
    endpoints = [str(each.endpoint) for each in network.nodes]
    if json:
        facts = {"network_id": genesis.network_id, "dev": genesis.dev, "admin": genesis.admin}
        print_json({"data": data, **facts, "endpoints": endpoints})
        return
    say(f"Wrote a {'development ' if genesis.dev else ''}network to {data}.\n")
    rows = [(i, deployment.node_key_file(i), endpoint) for i, endpoint in enumerate(endpoints)]
    print_table(["node", "key file", "endpoint"], rows)
    say(f"\nGive each machine genesis.bin, {network_file.FILE_NAME} and its own key file.")
    if admin is None:
        say(f"Run `tidebook restore {from_backup} --data {data}` before any node starts.")
    else:
        say(f"Keep {deployment.ADMIN_KEY} away from them: it mints tokens and governs markets.")
    say(f"Then run `tidebook node --data {data}` on each.")


def node(
    data: FolderOption = _FOLDER,
    index: Annotated[
        int | None,
        typer.Option(min=0, metavar="I", help="Needed if the folder has several nodes' keys."),
    ] = None,
    expose: Annotated[
        bool, typer.Option("--expose", help="Let other machines reach a development network.")
    ] = False,
    log_level: LogLevel = LogLevel.info,
) -> None:
    """Run one node of a network that `tidebook init` wrote.

    It logs to standard error, and runs until Ctrl-C or SIGTERM.

    Example: tidebook node --data ./network
    """
    from tidebook.node.operating.deployment import load_node
    from tidebook.node.serving.process import run_node

    parameters, endpoint = load_node(data, index, expose, log_level.upper())
    if parameters.genesis.dev and not is_loopback(parameters.client_bind[6:].rpartition(":")[0]):
        warn("Everyone knows the development keys, so whoever reaches this node is its admin.")
    elif parameters.genesis.dev and not expose:
        warn("A development network listens only on loopback, unless you add --expose.")
    stop = threading.Event()
    signal.signal(signal.SIGINT, lambda *_: stop.set())
    run_node(parameters, stop, lambda: say(f"Node {parameters.index} listens at {endpoint}"))


def status(endpoint: EndpointOption = DEFAULT_ENDPOINT, json: JsonOption = False) -> None:
    """Show which nodes are up, and what each hosts.

    Example: tidebook status --json
    """
    with connect(endpoint) as client:
        seen = client.fetch_status()
    running = {a.address for n in seen.nodes if n.up for a in n.actors if not a.problem}
    known = {actor.address for each in seen.nodes for actor in each.actors}
    ok = all(each.up for each in seen.nodes) and bool(running) and running == known
    if json:
        print_json({"ok": ok, **msgspec.structs.asdict(seen)})
        return
    rows: list[tuple[object, ...]] = []
    for each in seen.nodes:
        actors = [a for a in each.actors if each.up or a.address not in running]
        for a in sorted(actors, key=lambda actor: actor.address):
            state = (a.problem or "running") if each.up else "down"
            rows.append((each.node, a.address, a.position, a.sequence, a.calls, a.letters, state))
        if not actors:
            rows.append((each.node, *[None] * 5, "idle" if each.up else "down"))
    up, journal = sum(n.up for n in seen.nodes), "replicated" if seen.replicated else "embedded"
    say(
        f"{up} of {len(seen.nodes)} nodes up, as node {seen.seen_by} sees it. Journal: {journal}.\n"
    )
    print_table(["node", "actor", "records", "events", "calls", "letters", "state"], rows)


def backup(
    file: BackupArgument,
    data: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Read the journals of this folder's network.")
    ] = None,
    endpoint: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="Read them through a node of a running network."),
    ] = None,
    json: JsonOption = False,
    no_signatures: NoSignaturesOption = False,
) -> None:
    """Copy every journal to one new file, and audit the copy.

    The network may go on trading. With no option, it is the one at TIDEBOOK_ENDPOINT or the
    default endpoint. The file holds no secret key.

    Example: tidebook backup monday.backup
    """
    from tidebook.node.operating.backup import write_backup

    with open_archive(data, endpoint) as archive, progress_bar("Backing up") as progress:
        report = write_backup(archive, file, signatures=not no_signatures, progress=progress)
    _conclude(report, f"Wrote {file}", json, no_signatures)


def restore(
    file: BackupArgument,
    data: FolderOption = _FOLDER,
    index: Annotated[
        int | None, typer.Option(min=0, metavar="I", help="Only this node's embedded journals.")
    ] = None,
    json: JsonOption = False,
    no_signatures: NoSignaturesOption = False,
) -> None:
    """Audit a backup, and put it into a network that has no records.

    Restore every node from the same backup, before any of them starts.

    Example: tidebook restore monday.backup --data ./network
    """
    from tidebook.node.operating.restore import restore

    with progress_bar("Auditing") as progress:
        report = restore(file, data, index, signatures=not no_signatures, progress=progress)
    _conclude(report, f"Restored {file} into {data}", json, no_signatures)


def _conclude(report: "AuditReport", done: str, json: bool, no_signatures: bool) -> None:
    if json:
        print_json(as_json(report))
    elif report.ok:
        say(f"{done}. Its audit passed: {extent(report, no_signatures)}")
    exit_on_faults(report)


def _new_genesis(path: Path | None, nodes: int) -> tuple[Genesis, Key]:
    from tidebook.node.config import Config, load_config, protected_default

    config = protected_default() if path is None else load_config(path, dev_default=False)
    for symbol in config.without_model:
        warn(
            f"{symbol} names no risk_model, so it is classic: prices have no band, and a liquidated"
            ' trader keeps nothing. For real traders, set risk_model = "protected".'
        )
    if path is None:
        # The default config, without its play money.
        tokens = [replace(token, dev_balance=0) for token in config.tokens]
        markets = [
            msgspec.structs.replace(m, insurance=0) if isinstance(m, PerpetualSpec) else m
            for m in config.markets
        ]
        config = Config(False, tokens, markets, config.risks)
    admin = Key.dev(DEV_ADMIN) if config.dev else Key.generate()
    return config.genesis(os.urandom(32), nodes, admin.public), admin


def _nats_entry(
    servers: list[str] | None, user: str | None, *files: Path | None
) -> "NatsEntry | None":
    from tidebook.node.operating.network_file import NatsEntry, is_nats_url

    if not servers:
        if user or any(files):
            raise typer.BadParameter("Name the servers with --nats.")
        return None
    if not all(map(is_nats_url, servers)):
        raise typer.BadParameter(
            "Write --nats like nats://10.0.0.1:4222, or tls://, with no password."
        )
    entry = NatsEntry(servers, user, *(str(file.absolute()) if file else None for file in files))
    if (entry.user is None) != (entry.password_file is None):
        raise typer.BadParameter("Give both --nats-user and --nats-password-file, or neither.")
    return entry
