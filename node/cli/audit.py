"""`tidebook audit`."""

import os
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tidebook.clients import Client, Prepared
from tidebook.node.cli.options import DEFAULT_ENDPOINT, ENDPOINT_VARIABLE, JsonOption, connect
from tidebook.node.cli.output import print_json, print_table, say, warn

if TYPE_CHECKING:
    from tidebook.node.audit import AuditReport


def audit(
    data: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Read the journals in this data folder.")
    ] = None,
    endpoint: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="Read them through a node of a running network."),
    ] = None,
    json: JsonOption = False,
) -> None:
    """Prove that the funds add up and the journals' chains hold.

    Replays every journal from its first record, and exits with 1 if anything is wrong. With no
    option, it audits the network at TIDEBOOK_ENDPOINT or the default endpoint.

    Example: tidebook audit --data ./exchange
    """
    if data is not None and endpoint is not None:
        raise typer.BadParameter("Give --data or --endpoint, not both.")
    if data is not None:
        report = _audit_folder(data)
    else:
        with connect(endpoint or os.environ.get(ENDPOINT_VARIABLE) or DEFAULT_ENDPOINT) as client:
            report = audit_network(client)
    if json:
        print_json(as_json(report))
    elif report.ok:
        say(f"The audit passed: {report.records:,} records of {report.actors} actors.")
        print_table(["token", "supply"], report.supply.items(), empty="There are no tokens.")
    exit_on_faults(report)


def audit_network(client: Client) -> "AuditReport":
    from tidebook.node.audit import audit
    from tidebook.node.journal.remote import RemoteArchive

    return audit(RemoteArchive(lambda address, query: client.send(Prepared(address, query))))


def as_json(report: "AuditReport") -> dict[str, object]:
    return {"ok": report.ok, **asdict(report)}


def exit_on_faults(report: "AuditReport") -> None:
    if not report.ok:
        warn("\n  ".join(["The audit failed:", *report.faults]))
        raise typer.Exit(1)


def _audit_folder(data: Path) -> "AuditReport":
    from tidebook.node.audit import audit
    from tidebook.node.operating.stored import open_stored

    with open_stored(data) as archive:
        return audit(archive)
