"""The real daemon, as a child process."""

import sys
from collections.abc import Mapping
from pathlib import Path

from hil.rig.process import Process

# A rig that itself runs under systemd must not lend its child the manager's socket or folders.
_NOT_INHERITED = ("NOTIFY_SOCKET", "WATCHDOG_USEC", "WATCHDOG_PID", "STATE_DIRECTORY")


def daemon_process(config_path: Path, log_path: Path, *flags: str, env: Mapping[str, str] | None = None) -> Process:
    """`plumeline run` under this interpreter, not yet started."""
    command = [sys.executable, "-m", "gateway", "run", "--config", str(config_path), *flags]
    return Process(command, log_path, {**dict.fromkeys(_NOT_INHERITED), **(env or {})})
