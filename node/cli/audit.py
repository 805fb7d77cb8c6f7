"""`tidebook audit`."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tidebook.clients import Client, Prepared
from tidebook.node.cli.options import DEFAULT_ENDPOINT, ENDPOINT_VARIABLE, JsonOption, connect
from tidebook.node.cli.output import print_json, print_table, say, warn

if TYPE_CHECKING:
    from tidebook.node.audit import AuditReport, Progress
    from tidebook.node.journal.interface import Archive

NoSignaturesOption = Annotated[
    bool,
    typer.Option(
        "--no-signatures", help="Skip the requests' signatures. Quicker, but a forged one passes."
    ),
]


def audit(
    data: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Read the journals in this data folder.")
    ] = None,
    endpoint: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="Read them through a node of a running network."),
    ] = None,
    json: JsonOption = False,
    no_signatures: NoSignaturesOption = False,
) -> None:
    """Prove that the journals hold no forgery and the funds add up.

    Replays every journal from its first record, checks every signature, and exits with 1 if
    anything is wrong. With no option, it audits the network at TIDEBOOK_ENDPOINT or the default
    endpoint.

    Example: tidebook audit --data ./exchange
    """
    with open_archive(data, endpoint) as archive:
        report = _audit(archive, signatures=not no_signatures)
    if json:
        print_json(as_json(report))
    elif report.ok:
        say(f"The audit passed: {extent(report, no_signatures)}")
        print_table(["token", "supply"], report.supply.items(), empty="There are no tokens.")
    exit_on_faults(report)


def audit_network(client: Client) -> "AuditReport":
    return _audit(_archive_through(client), signatures=True)


@contextmanager
def open_archive(data: Path | None, endpoint: str | None) -> Iterator["Archive"]:
    """The journals that `--data` or `--endpoint` names, or else those of the default network."""
    if data is not None and endpoint is not None:
        raise typer.BadParameter("Give --data or --endpoint, not both.")
    if data is not None:
        from tidebook.node.operating.stored import open_stored

        with open_stored(data) as archive:
            yield archive
    else:
        with connect(endpoint or os.environ.get(ENDPOINT_VARIABLE) or DEFAULT_ENDPOINT) as client:
            yield _archive_through(client)


@contextmanager
def progress_bar(label: str) -> Iterator["Progress | None"]:
    """On standard error, if that is a terminal. It is gone before the result is printed."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich import progress
    from rich.console import Console

    columns = progress.BarColumn(), progress.TaskProgressColumn(), progress.TimeRemainingColumn()
    with progress.Progress(label, *columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("", total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def extent(report: "AuditReport", no_signatures: bool) -> str:
    checked = "skipped" if no_signatures else f"checked: {report.signatures_checked:,}"
    return f"{report.records:,} records of {report.actors} actors. Signatures {checked}."


def as_json(report: "AuditReport") -> dict[str, object]:
    return {"ok": report.ok, **asdict(report)}


def exit_on_faults(report: "AuditReport") -> None:
    if not report.ok:
        warn("\n  ".join(["The audit failed:", *report.faults]))
        raise typer.Exit(1)


def _audit(archive: "Archive", *, signatures: bool) -> "AuditReport":
    from tidebook.node.audit import audit

    with progress_bar("Auditing") as progress:
        return audit(archive, signatures=signatures, progress=progress)


def _archive_through(client: Client) -> "Archive":
    from tidebook.node.journal.remote import RemoteArchive

    return RemoteArchive(lambda address, query: client.send(Prepared(address, query)))
