"""An MQTT broker on a free loopback port: mosquitto where it is installed, else the embedded one.

Either runs as a child process, keeps its port across restarts, and forgets everything when it stops.
"""

import importlib.util
import os
import shutil
import sys
from pathlib import Path

from gateway.errors import InputError
from hil.rig.ports import LOOPBACK, is_listening, reserve_port
from hil.rig.process import Process
from hil.rig.waiting import RigError, wait_until


def find_mosquitto() -> str | None:
    """Debian puts it in /usr/sbin, which is not on an ordinary user's PATH."""
    return shutil.which("mosquitto", path=os.pathsep.join([*os.get_exec_path(), "/usr/sbin", "/usr/local/sbin"]))


class LocalBroker:
    """`settings` are lines for mosquitto, after its listener; they can be changed between a stop and a start."""

    host = LOOPBACK

    def __init__(self, folder: Path, settings: str = "", *, embedded: bool = False) -> None:
        mosquitto = None if embedded else find_mosquitto()
        if mosquitto is None and settings:
            raise RigError("broker settings need mosquitto, which is not installed")
        if mosquitto is None and importlib.util.find_spec("amqtt") is None:
            raise InputError("the embedded broker needs the hil extra; in a checkout: pip install '.[hil]'")
        self.embedded = mosquitto is None
        self.settings = settings
        self._holder = reserve_port()
        self.port: int = self._holder.getsockname()[1]
        self._settings_path = folder / f"broker-{self.port}.conf"
        if mosquitto is None:
            command = [sys.executable, "-m", "hil.rig.embedded", str(self.port)]
        else:
            command = [mosquitto, "-c", str(self._settings_path)]
        self.process = Process(command, folder / f"broker-{self.port}.log")

    def start(self) -> None:
        """Returns once the broker takes connections."""
        if not self.embedded:
            self._settings_path.write_text(self._mosquitto_settings())
        self.process.start()
        wait_until(lambda: is_listening(self.port) or not self.process.running, "the broker to listen")
        if not self.process.running:
            raise RigError(f"the broker did not start:\n{self.process.log[-2000:]}")

    def stop(self) -> None:
        self.process.stop()

    def kill(self) -> None:
        self.process.kill()

    def close(self) -> None:
        self.process.close()
        self._holder.close()

    def _mosquitto_settings(self) -> str:
        lines = [f"listener {self.port} {LOOPBACK}", "set_tcp_nodelay true", "max_queued_messages 100000"]
        if os.geteuid() == 0:  # Else it turns into a user who cannot read our folder.
            lines.append("user root")
        if "allow_anonymous" not in self.settings:
            lines.append("allow_anonymous true")
        return "\n".join([*lines, self.settings, ""])
