"""`tidebook bench`."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Annotated

import typer

from tidebook.messages.errors import TidebookError
from tidebook.node.cli.options import JsonOption
from tidebook.node.cli.output import print_json, print_table, say, warn

if TYPE_CHECKING:
    from tidebook.node.bench.figures import Figures


def bench(
    flow: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="An order flow to use instead of the generated one."),
    ] = None,
    commands: Annotated[
        int, typer.Option(min=1_000, max=2_000_000, help="The length of the generated flow.")
    ] = 100_000,
    folder: Annotated[
        Path,
        typer.Option(metavar="DIR", help="A folder on the disk to measure. It is left as it was."),
    ] = Path(),
    as_json: JsonOption = False,
) -> None:
    """Measure this machine, with signatures checked and commits durable.

    Example: tidebook bench --flow day.csv
    """
    from tidebook.clients.files import read_flow
    from tidebook.node.bench.figures import measure
    from tidebook.node.bench.flow import generate_flow
    from tidebook.node.bench.workload import Workload

    workload = Workload(generate_flow(commands) if flow is None else read_flow(flow))
    try:
        # Not the system's temporary folder, which is often in memory, where a commit is free.
        scratch = TemporaryDirectory(prefix=".tidebook-bench-", dir=folder)
    except OSError as error:
        message = f"{folder} cannot be written: {error.strerror}. Choose another with --folder."
        raise TidebookError("DISK_ERROR", message) from None
    with scratch as path:
        figures = measure(workload, Path(path), lambda stage: warn(f"Measuring {stage}..."))
    if as_json:
        print_json(figures)
    else:
        _print(figures)


def _print(f: "Figures") -> None:
    def rate(name: str, per_s: float) -> tuple[str, str, str]:
        return name, f"{per_s:>9,.0f} /s", f"{per_s / f.verify_per_s:.2f} x the verify rate"

    def latency(name: str, ms: float, base_ms: float, base: str) -> tuple[str, str, str]:
        return name, f"{ms:>9.3f} ms", f"{ms / base_ms:.2f} x {base}"

    rows = [
        ("Signatures verified, one core", f"{f.verify_per_s:>9,.0f} /s", ""),
        rate("Commands through the Pair alone", f.core_per_s),
        rate("Durable over TCP, 1 per signature", f.single_per_s),
        rate("Durable over TCP, 100 per signature", f.batch_per_s),
        ("Floor: round trip + verify + commit", f"{f.floor_ms:>9.3f} ms", ""),
        latency("Idle latency, median", f.idle_p50_ms, f.floor_ms, "the floor"),
        latency("Idle latency, p99", f.idle_p99_ms, f.floor_ms, "the floor"),
        latency("At half the top rate, median", f.loaded_p50_ms, f.floor_ms, "the floor"),
        latency("At half the top rate, p99", f.loaded_p99_ms, f.loaded_p50_ms, "its median"),
    ]
    print_table(["figure", "measured", "ratio"], rows)
    matcher = "compiled" if f.compiled else "plain Python, as no compiler built it"
    say(f"\n{f.commands:,} commands. The matcher is {matcher}.")
