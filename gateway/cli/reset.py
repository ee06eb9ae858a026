"""End an alarm that cannot clear by itself.

With `latch = true`, an alarm stays on after its gas has gone, until it is reset. So does one whose sensor has died or
is inhibited, since that sensor cannot show clean air. A reset is refused while a working sensor is in gas.

  plumeline reset --config west.toml
"""

import argparse

from gateway.cli.remote import add_event_flags, answer_alarm
from gateway.engine.commands import Reset

add_arguments = add_event_flags


def run(args: argparse.Namespace) -> int:
    return answer_alarm(args, Reset, "reset")
