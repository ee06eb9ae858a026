"""docs/installing.md, followed from its configuration to an acknowledged alarm, with the real daemon."""

import json
import random
import re
import shlex
import sys
import threading
from pathlib import Path

import jinja2
import pytest

from gateway.cli import main
from hil.rig.process import Process
from hil.rig.waiting import wait_until

MANUAL = (Path(__file__).parents[3] / "docs/installing.md").read_text("utf-8")


@pytest.fixture
def gas(terminal):
    """What the board on `terminal` reads above clean air, by sensor."""
    levels, over, noise = [0.0, 0.0, 0.0], threading.Event(), random.Random(1)

    def print_lines():
        while not over.wait(0.02):
            terminal.write(",".join(f"{noise.gauss(2 + level, 0.02):.3f}" for level in levels).encode() + b"\r\n")

    board = threading.Thread(target=print_lines)
    board.start()
    yield levels
    over.set()
    board.join()


@pytest.fixture
def config(tmp_path, broker, terminal):
    """The manual's, with this test's broker and port, and in a hurry."""
    text = re.search(r"```toml\n(.*?)```", MANUAL, re.S)[1]
    for theirs, ours in {
        'tick = "1s"': 'tick = "50ms"\nstate_dir = "state"\ntelemetry_every = "200ms"',
        "[broker]": f"[broker]\nport = {broker.port}",
        "[detector]": '[home_assistant]\nenabled = true\n[detector]\nlearn = "2s"',
        "/dev/serial/by-id/usb-CHANGE-ME": str(terminal.path),
    }.items():
        text = text.replace(theirs, ours)
    (tmp_path / "west.toml").write_text(text)
    return tmp_path / "west.toml"


def as_in_the_manual(command, config):
    line = re.search(rf"plumeline ({command} --config [^`\n]*)", MANUAL)[1]
    return shlex.split(line.replace("/etc/plumeline/west.toml", shlex.quote(str(config))))


def test_the_manual_leads_to_an_alarm_in_watch_and_in_home_assistant(
    config, gas, broker, start_listener, start_daemon, closing, tmp_path
):
    listener = start_listener(broker.port, "#")
    assert main(as_in_the_manual("check", config)) == 0
    watch = closing(Process([sys.executable, "-m", "gateway", *as_in_the_manual("watch", config)], tmp_path / "log"))
    watch.start()
    start_daemon(config)
    wait_until(lambda: "west: watching" in watch.log, "the end of learning")
    gas[1] = 2.0
    wait_until(lambda: "west: ALARM at s2, NOT ACKNOWLEDGED" in watch.log, "the alarm")
    assert main(as_in_the_manual("ack", config)) == 0
    wait_until(lambda: "west: ALARM at s2, acknowledged by" in watch.log, "the acknowledgement")
    listener.expect("alarm", acknowledged=True)
    listener.expect("telemetry", lambda telemetry: (telemetry["sensors"]["s2"]["level"] or 0) > 3)

    latest, shown = {heard.topic: heard.payload for heard in list(listener.heard)}, {}
    for entity in listener.payloads("config"):
        for kind, key in (("state", "value_template"), ("json_attributes", "json_attributes_template")):
            if key in entity:
                template = jinja2.Template(entity[key], undefined=jinja2.StrictUndefined)
                shown[entity["name"], kind] = template.render(value_json=latest[entity[f"{kind}_topic"]])
    assert [shown[name, "state"] for name in ("Gas", "Last source", "Unacknowledged alarm")] == ["ON", "s2", "OFF"]
    assert float(shown["s2", "state"]) == pytest.approx(4, abs=0.2)
    assert json.loads(shown["Acknowledge", "json_attributes"]) == {"event": latest["plumeline/west/alarm"]["event"]}
