"""A child process that can be stopped, killed and started again, with all its output in one file."""

import contextlib
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from hil.rig.waiting import PATIENCE_S, RigError


@contextlib.contextmanager
def unwind_on_sigterm() -> Iterator[None]:
    """SIGTERM, as a CI server sends at a time-out, then ends the children too instead of orphaning them."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


class Process:
    """Runs nothing until `start`. A file takes the output, since a pipe that nobody reads would block the child."""

    def __init__(self, command: Sequence[str], log_path: Path, env: Mapping[str, str | None] | None = None) -> None:
        self.log_path = log_path
        self._command = command
        self._env = {name: value for name, value in {**os.environ, **(env or {})}.items() if value is not None}
        self._child: subprocess.Popen[bytes] | None = None

    @property
    def running(self) -> bool:
        return self._child is not None and self._child.poll() is None

    @property
    def pid(self) -> int:
        return self._started().pid

    @property
    def log(self) -> str:
        """The output of every run so far."""
        return self.log_path.read_text(errors="replace") if self.log_path.exists() else ""

    def start(self) -> None:
        if not self.running:
            with self.log_path.open("ab") as log:
                self._child = subprocess.Popen(
                    self._command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, env=self._env
                )

    def signal(self, number: int) -> None:
        self._started().send_signal(number)

    def wait(self, within_s: float = PATIENCE_S) -> int:
        """The exit status."""
        try:
            return self._started().wait(within_s)
        except subprocess.TimeoutExpired:
            raise RigError(f"{' '.join(self._command)} did not end within {within_s:g} s") from None

    def stop(self) -> int:
        """SIGTERM, and then the exit status."""
        self.signal(signal.SIGTERM)
        return self.wait()

    def kill(self) -> None:
        """SIGKILL, as a power cut looks to a process."""
        if self._child is not None:
            self._child.kill()
            self._child.wait()

    def close(self) -> None:
        self.kill()

    def _started(self) -> "subprocess.Popen[bytes]":
        if self._child is None:
            raise RigError(f"{' '.join(self._command)} was never started")
        return self._child
