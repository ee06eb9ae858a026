import json
import subprocess
import sys

from gateway.daemon.log import BURST_LINES

PROGRAM = """
from gateway.daemon.log import log, logging_to_stderr
with logging_to_stderr():
    {}
"""


def test_a_line_that_repeats_is_rate_limited_without_silencing_the_others():
    body = "[log.info('noise') for _ in range(500)]; log.warning('alarm', by='a\\nb')"
    done = subprocess.run([sys.executable, "-c", PROGRAM.format(body)], capture_output=True, check=True)
    events = [json.loads(line)["event"] for line in done.stderr.splitlines()]
    assert events.count("noise") < 2 * BURST_LINES
    assert events[-1] == "alarm"


def test_a_log_that_nobody_reads_blocks_nothing():
    body = "[log.info(f'line {n}', text='x' * 1000) for n in range(2000)]"
    with subprocess.Popen([sys.executable, "-c", PROGRAM.format(body)], stderr=subprocess.PIPE) as process:
        assert process.wait(60) == 0
