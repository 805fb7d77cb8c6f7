"""Shares each topic among the browsers that watch it, in memory that a slow one cannot grow."""

import asyncio
import logging
from collections.abc import AsyncGenerator, Callable
from contextlib import aclosing
from dataclasses import dataclass, field
from typing import Final, NamedTuple

from tidebook.clients import TidebookError
from tidebook.clients.dashboard.encoding import to_json

log = logging.getLogger(__name__)

_RETRY_S: Final = 0.5


class Topic(NamedTuple):
    name: str
    symbol: str = ""
    timeframe: str = ""


Source = Callable[[Topic], AsyncGenerator[object, None]]


class Viewer:
    """One browser's unsent messages. Each is a whole state, so a newer one replaces an older."""

    def __init__(self) -> None:
        self._unsent: dict[str, str] = {}
        self._ready = asyncio.Event()

    def offer(self, topic: Topic, message: str) -> None:
        self._unsent[topic.name] = message
        self._ready.set()

    async def take(self) -> str:
        while not self._unsent:
            self._ready.clear()
            await self._ready.wait()
        return self._unsent.pop(next(iter(self._unsent)))


@dataclass
class _Channel:
    task: asyncio.Task[None]
    viewers: set[Viewer] = field(default_factory=set)
    latest: str | None = None


class Hub:
    """A topic is read from the exchange once, and only while someone watches it."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._channels: dict[Topic, _Channel] = {}
        self._tasks: set[asyncio.Task[None]] = set()

    def watch(self, viewer: Viewer, topics: set[Topic]) -> None:
        """Replace what the viewer watches."""
        for topic in self._channels.keys() - topics:
            channel = self._channels[topic]
            channel.viewers.discard(viewer)
            if not channel.viewers:
                self._channels.pop(topic).task.cancel()
        for topic in topics:
            if topic not in self._channels:
                self._channels[topic] = _Channel(self._start(topic))
            channel = self._channels[topic]
            channel.viewers.add(viewer)
            if channel.latest is not None:
                viewer.offer(topic, channel.latest)

    def refresh(self, name: str | None = None) -> None:
        """Read the topics of one name, or all, again from the start."""
        for topic, channel in self._channels.items():
            if name in (None, topic.name):
                channel.task.cancel()
                channel.task, channel.latest = self._start(topic), None

    async def close(self) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    def _start(self, topic: Topic) -> asyncio.Task[None]:
        task = asyncio.create_task(self._relay(topic))
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        return task

    async def _relay(self, topic: Topic) -> None:
        while True:
            try:
                async with aclosing(self._source(topic)) as states:
                    async for state in states:
                        self._publish(topic, to_json({**topic._asdict(), "data": state}))
            except TidebookError as error:
                log.debug("%s: %s", topic, error)
            except Exception:
                log.exception("The dashboard could not read %s", topic)
            await asyncio.sleep(_RETRY_S)

    def _publish(self, topic: Topic, message: str) -> None:
        channel = self._channels[topic]
        if message != channel.latest:
            channel.latest = message
            for viewer in channel.viewers:
                viewer.offer(topic, message)
