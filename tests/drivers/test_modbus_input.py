"""A bus that misbehaves. Register r of address a holds 100 a + r, so a miscredited reply shows."""

import random
import struct
import threading

import pytest
from pymodbus.framer import FramerRTU

from drivers.modbus_input import STRIKES
from drivers.settings import Channel, ModbusInput
from hil.rig.waiting import wait_until


def right_reply(request):
    address, function, first, count = struct.unpack(">BBHH", request[:6])
    values = (100 * address + first + step for step in range(count))
    body = struct.pack(f">BBB{count}H", address, function, 2 * count, *values)
    return body + FramerRTU.compute_CRC(body).to_bytes(2, "big")


class ScriptedBus:
    """Sends `answer(request)` for each request."""

    def __init__(self, terminal, answer):
        self.asked, self.answer = [], answer
        self._terminal, self._stop = terminal, threading.Event()
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def _serve(self):
        data = b""
        while not self._stop.is_set():
            data += self._terminal.read(0.05)
            while len(data) >= 8:
                request, data = data[:8], data[8:]
                self.asked.append(request[0])
                self._terminal.write(self.answer(request))

    def close(self):
        self._stop.set()
        self._thread.join()


@pytest.fixture
def start_bus(start_input, closing, terminal):
    """`start_bus(answer, *values)`: a sensor named for each value that it should read."""

    def start(answer, *values, **keys):
        bus = closing(ScriptedBus(terminal, answer))
        channels = [Channel(name=str(value), address=value // 100, register=value % 100) for value in values]
        settings = ModbusInput(port=str(terminal.path), baud=115200, **{"timeout_s": 0.1, **keys})
        return bus, start_input(settings, channels, tick_s=0.02)

    return start


def assert_nothing_miscredited(running):
    assert all(set(values) <= {int(sensor)} for sensor, values in running.values.items())


def test_a_dead_address_is_a_fault_is_asked_seldom_and_warms_up_when_it_returns(start_bus):
    bus, running = start_bus(lambda request: right_reply(request) if request[0] == 2 else b"", 100, 200)
    running.expect_fault("100", "address 1 does not answer")
    wait_until(lambda: bus.asked.count(1) >= STRIKES + 2)
    assert bus.asked.count(2) > 2 * bus.asked.count(1)
    bus.answer = right_reply
    running.expect("100", 100)
    assert running.power_ups.count("100") == 2


def test_one_missed_reply_is_no_fault(start_bus):
    silences = iter([True])
    _, running = start_bus(lambda request: b"" if next(silences, False) else right_reply(request), 100, timeout_s=0.5)
    running.expect("100", 100)
    assert (running.faults["100"], running.power_ups) == ([], ["100"])


def test_a_late_reply_is_not_credited_to_the_next_address_nor_costs_it_its_reading(start_bus):
    held = []

    def answer(request):
        held.append(right_reply(request))
        return b"" if request[0] == 1 else b"".join(held.pop(0) for _ in range(len(held)))

    _, running = start_bus(answer, 100, 200)
    running.expect_fault("100", "does not answer")
    running.expect("200", 200)
    assert_nothing_miscredited(running)
    assert running.counters["unreadable"]
    assert not running.faults["200"]


def test_a_late_reply_is_not_credited_to_another_register_of_its_address(start_bus, terminal):
    delays_s = iter([0, 0.3])  # The second register's reply comes when the first would be asked for again.

    def answer(request):
        threading.Event().wait(next(delays_s, 0))
        return right_reply(request)

    _, running = start_bus(answer, 100, 150, timeout_s=0.2)
    wait_until(lambda: len(running.values["150"]) > 3)
    assert running.counters["unanswered"]
    assert_nothing_miscredited(running)


def test_an_adapters_echo_is_skipped_when_declared(start_bus):
    _, running = start_bus(lambda request: request + right_reply(request), 100, 200, echo=True)
    running.expect("100", 100)
    running.expect("200", 200)


@pytest.mark.parametrize(
    ("echo", "answer", "advice"),
    [
        (False, lambda request: request + right_reply(request), "set echo = true"),
        (True, right_reply, "set echo = false"),
        (False, lambda request: right_reply(request)[:-1] + b"?", "wrong baud rate"),
    ],
    ids=["undeclared echo", "absent echo", "bad checksum"],
)
def test_a_wrong_answer_is_a_fault_that_says_what_to_check(start_bus, echo, answer, advice):
    _, running = start_bus(answer, 100, echo=echo)
    running.expect_fault("100", advice)
    assert not running.values["100"]


def test_the_zero_byte_of_a_line_turning_round_is_ignored(start_bus):
    _, running = start_bus(lambda request: b"\0" + right_reply(request) + b"\0", 100)
    running.expect("100", 100)


def test_arbitrary_damage_to_replies_gives_no_wrong_reading(start_bus):
    chance = random.Random(1)

    def answer(request):
        reply, at = right_reply(request), chance.randrange(8)
        return reply[:at] + chance.randbytes(chance.randrange(4)) + reply[at + chance.randrange(3) :]

    bus, running = start_bus(answer, *range(100, 3300, 100), timeout_s=0.005)
    wait_until(lambda: len(bus.asked) > 150)
    bus.answer = right_reply
    wait_until(lambda: running.counters["readings"] > 50)
    assert_nothing_miscredited(running)


def test_polling_goes_on_after_a_replug(start_bus, terminal):
    _, running = start_bus(right_reply, 100)
    running.expect("100", 100)
    terminal.unplug()
    running.expect_problem("does not exist")
    running.values.clear()
    terminal.plug()
    running.expect("100", 100)


def test_a_dead_address_keeps_its_reason_between_tries(start_bus):
    bus, running = start_bus(lambda request: b"", 100)
    wait_until(lambda: len(running.faults["100"]) > 2 * len(bus.asked))
    assert set(running.faults["100"]) == {"address 1 does not answer"}


def test_a_late_reply_in_front_of_the_echo_is_not_blamed_on_the_echo_setting(start_bus):
    _, running = start_bus(lambda request: right_reply(b"\x09" + request[1:]) + request, 100, echo=True)
    running.expect_fault("100", "garbled")
