"""The iterator that each `watch_*` method returns."""

import asyncio
from collections.abc import AsyncGenerator, AsyncIterator
from contextlib import suppress
from typing import Any, TypeVar

R = TypeVar("R")


class Watch(AsyncIterator[R]):
    """A wait for its next item may time out or be cancelled, and the next wait gets that item.

    A bare generator would end there, so each item is fetched by a task. It is in `fetching` while
    it runs.
    """

    def __init__(self, items: AsyncGenerator[R, None], fetching: set[asyncio.Task[Any]]) -> None:
        self._items = items
        self._fetching = fetching
        self._next: asyncio.Task[R] | None = None

    async def __anext__(self) -> R:
        while self._next is None or not self._next.done():
            if self._next is None:
                self._next = asyncio.create_task(_next_of(self._items))
                self._fetching.add(self._next)
                self._next.add_done_callback(self._fetching.discard)
                self._next.add_done_callback(_silence)
            await asyncio.wait([self._next])
        fetched, self._next = self._next, None
        if fetched.cancelled():
            raise StopAsyncIteration
        return fetched.result()

    async def aclose(self) -> None:
        if self._next is not None and self._next.cancel():
            await asyncio.wait([self._next])
        self._next = None
        await self._items.aclose()

    def __del__(self) -> None:
        if self._next is not None:
            with suppress(RuntimeError):
                self._next.get_loop().call_soon_threadsafe(self._next.cancel)


async def _next_of(items: AsyncGenerator[R, None]) -> R:
    return await anext(items)


def _silence(task: asyncio.Task[Any]) -> None:
    """asyncio would log the end of a watch that nobody waits for as an error."""
    if not task.cancelled():
        task.exception()
