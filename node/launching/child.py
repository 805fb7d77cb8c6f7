"""One node of a local network, as a child process."""

import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from typing import Final

from tidebook.messages.codec import encode
from tidebook.messages.errors import TidebookError
from tidebook.node.launching import forks
from tidebook.node.serving.parameters import FAILURE_MARK, NodeParameters

_STOP_S: Final = 120.0


class Child:
    """The node stops when its standard input closes, as it does if this process dies."""

    def __init__(self, parameters: NodeParameters) -> None:
        self.parameters = parameters
        self.log = Path(parameters.folder) / "node.log"
        self.process: subprocess.Popen[bytes] | None = None

    def is_running(self) -> bool:
        return self.process is not None and self.process.poll() is None

    def start(self) -> None:
        self._forget()
        # -P: the working directory may have modules named like those that the node imports.
        command = [sys.executable, "-P", "-m", "tidebook.node.serving.process"]
        try:
            self.log.parent.mkdir(parents=True, exist_ok=True)
            with self.log.open("ab") as log:
                self.process = forks.spawn(command, stdout=subprocess.PIPE, stderr=log)
        except OSError as error:
            message = f"Node {self.parameters.index} cannot be started: {error}."
            raise TidebookError("NODE_STOPPED", message) from None
        if self.process.stdin is not None:
            data = encode(self.parameters)
            with suppress(BrokenPipeError):
                self.process.stdin.write(len(data).to_bytes(8) + data)
                self.process.stdin.flush()

    def check(self) -> None:
        """Raise the node's own error, if it has stopped by itself."""
        process = self.process
        if process is None or process.poll() is None or process.stdout is None:
            return
        printed = process.stdout.read().decode(errors="replace")
        code, _, message = printed.partition(FAILURE_MARK)[2].strip().partition(" ")
        self._forget()
        if message:
            raise TidebookError(code, message)
        message = f"Node {self.parameters.index} ended with status {process.returncode}."
        raise TidebookError("NODE_STOPPED", f"{message}\n{last_words(self.log)}".strip())

    def ask_to_stop(self) -> None:
        if self.process is not None and self.process.stdin is not None:
            with suppress(BrokenPipeError):
                forks.close(self.process.stdin)
            self.process.send_signal(signal.SIGCONT)

    def wait_for_stop(self) -> None:
        if self.process is not None:
            with suppress(subprocess.TimeoutExpired):
                self.process.wait(_STOP_S)
        self.kill()

    def kill(self) -> None:
        if self.process is not None:
            self.process.kill()
        self._forget()

    def _forget(self) -> None:
        process, self.process = self.process, None
        if process is not None:
            # Closes its pipes, and waits for it.
            with suppress(BrokenPipeError), process:
                pass


def last_words(log: Path) -> str:
    return "\n".join(log.read_text(errors="replace").splitlines()[-5:])
