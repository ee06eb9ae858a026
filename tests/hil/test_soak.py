"""The soak runs and can fail. Whether the product passes takes a long run, which is no test's business."""

import re
import signal
import sys

import pytest

from hil.cli import main
from hil.endurance.soak import Soak, holdings, soak_daemon
from hil.rig.process import Process
from hil.rig.waiting import wait_until

LEAKER = """
import os, signal, threading
signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGUSR1])
print("warm", flush=True)
signal.sigwait([signal.SIGUSR1])
hoard, ends = b"x" * (4 << 20), os.pipe()
threading.Thread(target=threading.Event().wait).start()
print("leaked", flush=True)
"""


def test_leaked_memory_descriptors_and_threads_each_fail_a_soak(closing, tmp_path):
    leaker = closing(Process([sys.executable, "-c", LEAKER], tmp_path / "log"))
    leaker.start()
    wait_until(lambda: "warm" in leaker.log)
    warm = holdings(leaker.pid)
    assert Soak(1, 1, 1, warm, holdings(leaker.pid), []).failures == []

    leaker.signal(signal.SIGUSR1)
    wait_until(lambda: "leaked" in leaker.log)
    memory, *others = Soak(1, 1, 1, warm, holdings(leaker.pid), []).failures
    assert memory.startswith("memory grew by")
    assert others == ["open descriptors grew by 2", "threads grew by 1"]


def test_the_engine_is_soaked_with_leaks_that_it_finds(capsys):
    main(["soak", "--ticks", "5000", "--duration", "0s"])
    shown = capsys.readouterr().out
    assert "engine: 5000 ticks, 2 leaks" in shown
    assert "not both raised and cleared" not in shown
    assert re.search(r"resident KiB +\d+ +\d+ +[+-]\d+", shown)


def test_the_daemon_holds_as_many_descriptors_and_threads_after_faults_as_before():
    soak = soak_daemon(0.1, seed=2, progress=lambda share: None)
    assert min(soak.ticks, soak.leaks, soak.faults) > 0
    assert soak.breaches == []
    assert soak.end[1:] == soak.warm[1:]


@pytest.mark.parametrize("flags", [["--ticks", "-1"], ["--ticks", "0", "--duration", "0s"]])
def test_a_soak_of_no_length_is_refused(flags):
    assert main(["soak", *flags]) == 2
