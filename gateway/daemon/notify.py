"""systemd's notification protocol: one datagram per message, to the socket named in NOTIFY_SOCKET."""

import contextlib
import math
import os
import socket
import time

FEEDS_PER_PERIOD = 4


class Notifier:
    """Does nothing outside systemd, and never blocks or raises."""

    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self._socket.setblocking(False)
        period_us = os.environ.get("WATCHDOG_USEC", "")
        watched = period_us.isdecimal() and os.environ.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
        self._feed_every_s = int(period_us) / 1e6 / FEEDS_PER_PERIOD if watched else None
        self._fed_s = -math.inf

    def tell(self, message: str) -> None:
        if self._address:
            with contextlib.suppress(OSError):
                self._socket.sendto(message.encode(), self._address)

    def feed_watchdog(self) -> None:
        if self._feed_every_s is not None and time.monotonic() - self._fed_s >= self._feed_every_s:
            self._fed_s = time.monotonic()
            self.tell("WATCHDOG=1")
