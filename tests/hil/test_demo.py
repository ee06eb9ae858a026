import subprocess
import sys


def test_the_demo_ends_by_itself_having_shown_the_alarm_and_its_source():
    done = subprocess.run([sys.executable, "-m", "hil", "demo"], capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stderr) == (0, "")
    assert "fence: ALARM at post-3" in done.stdout
    assert done.stdout.endswith("named post-3 as the source.\n")
