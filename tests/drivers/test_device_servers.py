import contextlib
import socket
import threading
import time
from types import SimpleNamespace

import pytest
import serial
import serial.rfc2217

from drivers.settings import Channel, SerialInput
from hil.rig.waiting import wait_until

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning:serial.rfc2217")

ONE = [Channel(name="a", field=1)]
SCHEMES = pytest.mark.parametrize("scheme", ["socket", "rfc2217"])


class DeviceServer:
    """Sends `greeting` to each new client, as a server does with what it has buffered."""

    def __init__(self, scheme, greeting=b""):
        self._scheme, self._greeting = scheme, greeting
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.url = f"{scheme}://127.0.0.1:{self._listener.getsockname()[1]}"
        self.line = serial.serial_for_url("loop://")
        self.clients, self.heard = [], b""
        threading.Thread(target=self._serve, daemon=True).start()

    def _serve(self):
        with contextlib.suppress(OSError):
            while True:
                client, _ = self._listener.accept()
                with client, contextlib.suppress(OSError):
                    self._serve_one(client)

    def _serve_one(self, client):
        self.clients.append(client)
        if self._greeting:
            time.sleep(0.1)  # A network's delay, which lets it slip past pyserial's own flush.
            client.sendall(self._greeting)
        telnet = self._scheme == "rfc2217" and serial.rfc2217.PortManager(
            self.line, SimpleNamespace(write=client.sendall)
        )
        while data := client.recv(1024):
            self.heard += b"".join(telnet.filter(data)) if telnet else data

    def send(self, data):
        with contextlib.suppress(OSError, IndexError):
            self.clients[-1].sendall(data)

    def close(self):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()


@SCHEMES
def test_lines_and_polls_pass_and_a_dropped_connection_is_made_again(start_input, closing, scheme):
    server = closing(DeviceServer(scheme))
    running = start_input(SerialInput(port=server.url, baud=19200, poll="?"), ONE)
    running.expect("a", 1, lambda: server.send(b"1\n"))
    wait_until(lambda: b"?" in server.heard)
    assert scheme == "socket" or server.line.baudrate == 19200
    server.clients[-1].shutdown(socket.SHUT_RDWR)
    running.expect_problem("was lost")
    running.expect("a", 2, lambda: server.send(b"2\n"))


@SCHEMES
def test_a_server_that_goes_silent_is_dialled_again(start_input, closing, scheme):
    server = closing(DeviceServer(scheme))
    running = start_input(SerialInput(port=server.url, reopen_after_s=0.8), ONE)
    running.expect_problem("silent")
    running.expect("a", 1, lambda: server.send(b"1\n"))
    assert len(server.clients) > 1


def test_what_a_server_had_buffered_is_not_fresh(start_input, closing, monkeypatch):
    monkeypatch.setattr("drivers.port.SERVER_BACKLOG_S", 2.0)  # Room for a loaded machine.
    server = closing(DeviceServer("socket", greeting=b"9\n" * 10_000))
    running = start_input(SerialInput(port=server.url), ONE)
    running.expect_open()
    running.expect("a", 1, lambda: server.send(b"1\n"))
    assert set(running.values["a"]) == {1}


def test_a_second_reader_on_this_machine_never_dials_the_server(start_input, closing):
    server = closing(DeviceServer("socket"))
    start_input(SerialInput(port=server.url), ONE).expect_open()
    second = start_input(SerialInput(port=server.url), ONE)
    second.expect_problem("in use")
    assert second.counters["connects"] == 0
