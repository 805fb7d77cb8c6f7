"""Runs one node in this process.

As `python -m tidebook.node.serving.process`, it reads its parameters from standard input. It stops
when that closes, so that it never outlives its parent.
"""

import logging
import os
import signal
import sys
import threading
from collections.abc import Callable
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path

from tidebook.messages.errors import TidebookError
from tidebook.node.hosting.garbage_collector import tune_collector
from tidebook.node.journal.interface import Store
from tidebook.node.journal.opening import open_store
from tidebook.node.serving.gateway import Gateway
from tidebook.node.serving.parameters import FAILURE_MARK, NODE_PARAMETERS, NodeParameters


def run_node(
    parameters: NodeParameters,
    stop: threading.Event,
    on_listening: Callable[[], None] = lambda: None,
) -> None:
    """Until `stop` is set or SIGTERM comes. Raises `TidebookError` if the node cannot go on."""
    logging.basicConfig(
        level=parameters.log_level,
        format=f"%(asctime)s node-{parameters.index} %(levelname)s %(message)s",
    )
    signal.signal(signal.SIGTERM, lambda *_: stop.set())
    tune_collector()
    with ExitStack() as cleanup:
        store = cleanup.enter_context(closing(_open_store(parameters)))
        metrics = None
        if parameters.metrics_bind is not None:
            # Imported here, as a local network starts faster without it.
            from tidebook.node.serving.metrics import Metrics

            metrics = cleanup.enter_context(closing(Metrics(parameters.metrics_bind)))
        gateway = Gateway(parameters, store)
        logging.info("Listening for clients on %s", parameters.client_bind)
        on_listening()
        gateway.run(
            stop.is_set, None if metrics is None else partial(metrics.sample, gateway.dispatcher)
        )


def _open_store(parameters: NodeParameters) -> Store:
    network_id = parameters.genesis.network_id
    return open_store(parameters.nats, network_id, Path(parameters.folder), parameters.index)


def _run_as_child() -> None:
    source, stop = sys.stdin.buffer, threading.Event()
    parameters = NODE_PARAMETERS.decode(source.read(int.from_bytes(source.read(8))))

    def watch_parent() -> None:
        os.read(source.fileno(), 1)
        stop.set()

    threading.Thread(target=watch_parent, daemon=True).start()
    # Ctrl-C reaches the whole process group, and the parent then stops its nodes in order.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        run_node(parameters, stop)
    except TidebookError as error:
        logging.error("%s", error)
        print(FAILURE_MARK + error.code, error.message)
        sys.exit(1)


if __name__ == "__main__":
    _run_as_child()
