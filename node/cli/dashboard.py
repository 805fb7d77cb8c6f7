"""`tidebook dashboard`: the trading screen, for a network that is already running."""

import asyncio
import signal
from typing import Annotated, Final

import typer

from tidebook.clients import Key
from tidebook.node.cli.options import (
    DEFAULT_ENDPOINT,
    AccountOption,
    EndpointOption,
    KeyOption,
    choose_key,
    connect,
    reach,
)
from tidebook.node.cli.output import say

DEFAULT_PORT: Final = 7480


def dashboard(
    endpoint: EndpointOption = DEFAULT_ENDPOINT,
    account: AccountOption = None,
    key: KeyOption = None,
    port: Annotated[
        int, typer.Option(min=0, max=65_535, metavar="P", help="On loopback. 0 picks a free port.")
    ] = DEFAULT_PORT,
) -> None:
    """Serve the trading screen to this machine's browsers.

    It trades with the key that it is given. On a production network with no key, it only reads.

    Example: tidebook dashboard --account 1
    """
    signer = None
    if account is not None or key is not None or reach(endpoint).dev:
        signer = choose_key(account, key)
        # Refuses a development key on a production network.
        connect(endpoint, signer).close()
    asyncio.run(_serve(endpoint.split(","), signer, port))


async def _serve(endpoints: list[str], key: Key | None, port: int) -> None:
    # Here, so that the other commands start without aiohttp.
    from tidebook.clients.dashboard import serve_dashboard

    stopped = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stopped.set)
    async with serve_dashboard(endpoints, key, port) as url:
        say(f"Dashboard: {url}")
        say(f"It trades as {key.public.hex()}." if key else "It only reads. To trade, give --key.")
        say("Press Ctrl-C to stop.")
        await stopped.wait()
