"""Keeps a bot going through refusals and outages."""

import asyncio
import logging
import random
from collections.abc import Awaitable, Callable
from typing import NoReturn

from tidebook.clients import OutcomeUnknown, Rejected

log = logging.getLogger(__name__)


async def repeat(step: Callable[[], Awaitable[object]], every_s: float) -> NoReturn:
    """Run `step` until cancelled. The pauses vary, so that bots do not act in lockstep.

    A step reads what it needs from the exchange, so the next one makes up for one that failed.
    """
    while True:
        try:
            await step()
        except (Rejected, OutcomeUnknown) as error:
            log.debug("%s: %s", step, error)
        await asyncio.sleep(every_s * random.uniform(0.5, 1.5))
