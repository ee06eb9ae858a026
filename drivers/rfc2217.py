"""pyserial's RFC 2217 client, fitted to a reader that waits for different times and runs for months."""

import serial.rfc2217

MAX_WAITING_BYTES = 65536


class Rfc2217Port(serial.rfc2217.Serial):
    def read_arrived(self, wait_s: float) -> bytes:
        if self.in_waiting > MAX_WAITING_BYTES:  # pyserial's own thread queues without limit.
            raise serial.SerialException("the server sends faster than a serial line can")
        self._timeout = wait_s  # Setting `timeout` would negotiate the whole port with the server again.
        first = self.read(1)
        self._timeout = 1.0
        return first + self.read(self.in_waiting) if first else b""
