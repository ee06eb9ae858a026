import socket

import pytest
import serial

from hil.rig.ports import is_listening
from hil.rig.waiting import RigError, wait_until


@pytest.mark.parametrize("embedded", [False, True])
def test_a_broker_returns_on_its_port_with_nothing_retained(start_broker, start_listener, embedded):
    broker = start_broker(embedded=embedded)
    listener = start_listener(broker.port, "bench/#")
    listener.publish("bench/note", {"n": 1}, retain=True)
    listener.expect("note", n=1)
    late = start_listener(broker.port, "bench/#")
    late.expect("note", n=1)
    assert late.heard[0].retained

    broker.kill()
    assert not is_listening(broker.port)
    broker.start()
    after = start_listener(broker.port, "bench/#")
    after.publish("bench/note", {"n": 2})
    after.expect("note", n=2)
    assert after.payloads("note") == [{"n": 2}]


def test_a_broker_that_cannot_start_says_why(start_mosquitto):
    with pytest.raises(RigError, match="no_such_option"):
        start_mosquitto("no_such_option true")


def test_an_unmet_expectation_shows_what_came_instead(broker, start_listener):
    listener = start_listener(broker.port, "bench/#")
    listener.publish("bench/note", {"n": 1})
    listener.expect("note")
    with pytest.raises(RigError, match='"n": 1'):
        listener.expect("note", n=2, within_s=0.05)


def test_an_unplugged_terminal_fails_its_reader_and_returns_under_the_same_name(terminal):
    with serial.Serial(str(terminal.path), timeout=30) as port:
        port.write(b"?")
        assert terminal.read(30) == b"?"
        terminal.unplug()
        assert not terminal.path.exists()
        with pytest.raises(serial.SerialException):
            port.read(1)
    terminal.plug()
    with serial.Serial(str(terminal.path), timeout=30) as port:
        terminal.write(b"1\r\n")
        assert port.read(3) == b"1\r\n"


def test_a_cut_proxy_drops_and_refuses_until_restored(proxy, listener, start_listener):
    with socket.create_connection((proxy.host, proxy.port), timeout=30) as link:
        wait_until(lambda: proxy.connections)
        proxy.cut()
        assert link.recv(1) == b""
    assert not is_listening(proxy.port)
    proxy.restore()
    start_listener(proxy.port).publish("plumeline/note", {"n": 1})
    listener.expect("note", n=1)
