import signal
import subprocess
import sys

import pytest

from gateway.cli import main
from hil.rig.waiting import wait_until


@pytest.fixture
def write_config(tmp_path, broker, terminal):
    def write(*sensors):
        (tmp_path / "west.toml").write_text(f"""
            gateway = {{ id = "west", tick = "100ms", state_dir = "state" }}
            broker = {{ port = {broker.port} }}
            detector = {{ model = "gaussian", mean = 2, sigma = 0.1, min_rise = 0.5 }}
            input.wire = {{ type = "serial", port = "{terminal.path}", format = "keyvalue" }}
            input.radio = {{ type = "mqtt", broker = {{ port = {broker.port}, client_id = "fixed" }} }}
            sensor = [{", ".join(sensors)}]""")
        return tmp_path / "west.toml"

    return write


@pytest.fixture
def run_probe(tmp_path, terminal, listener):
    """Feeds the sensors until the output holds all of `awaited`, then presses Ctrl-C."""

    def run(config, *awaited):
        def shown():
            terminal.write(b"a=2 t=21\n")
            listener.publish("field/b", "2.1")
            return all(words in (tmp_path / "out").read_text() for words in awaited)

        with (tmp_path / "out").open("w") as out:
            process = subprocess.Popen([sys.executable, "-m", "gateway", "probe", "--config", config], stdout=out)
        try:
            wait_until(shown, f"the probe to show {awaited}")
            process.send_signal(signal.SIGINT)
            return process.wait(30), (tmp_path / "out").read_text().splitlines()
        finally:
            process.kill()

    return run


A = '{ name = "a", input = "wire" }'
B = '{ name = "b", input = "radio", topic = "field/b" }'


def test_piped_it_prints_plain_lines_and_publishes_nothing(write_config, run_probe, start_listener, broker):
    everything = start_listener(broker.port, "#")
    status, lines = run_probe(write_config(A, B), "/s\tok\ta=2 t=21", "/s\tok\t2.1")
    assert (status, lines[-1]) == (0, "2 of 2 sensors give good readings")
    assert lines[-3].split("\t")[1:3] == ["a", "2"]
    assert {heard.topic for heard in everything.heard} == {"field/b"}


def test_it_says_why_each_sensor_is_silent(write_config, run_probe):
    config = write_config('{ name = "co2", input = "wire" }', '{ name = "c", input = "radio", topic = "field/c" }')
    status, _ = run_probe(config, 'no field "co2"; found a, t', "no message on field/c")
    assert status == 1


def test_it_leaves_a_running_daemon_its_port_and_its_connection(write_config, run_probe, start_daemon, listener):
    def connects(telemetry):
        return [telemetry["counters"].get(f"input.{name}.connects") for name in ("wire", "radio")]

    config = write_config(A, B)
    config.write_text(config.read_text().replace("state_dir", 'telemetry_every = "100ms", state_dir'))
    start_daemon(config)
    listener.expect("telemetry", lambda telemetry: connects(telemetry) == [1, 1])
    run_probe(config, "is in use", "/s\tok\t2.1")
    listener.forget()
    assert connects(listener.expect("telemetry")) == [1, 1]


def test_it_ends_after_its_duration_and_refuses_a_bad_one(write_config, capsys):
    config = str(write_config(A))
    assert main(["probe", "--config", config, "--duration", "200ms"]) == 1
    with pytest.raises(SystemExit, match="2"):
        main(["probe", "--config", config, "--duration", "soon"])
    assert "--duration" in capsys.readouterr().err
