"""Acknowledge a gateway's alarm: say that somebody has seen it.

The alarm itself stays on until the air is clean, and the next leak sounds again.

  plumeline ack --config west.toml
  plumeline ack --gateway west --host broker.example --username desk --password-file desk.txt
"""

import argparse

from gateway.cli.remote import add_event_flags, answer_alarm
from gateway.engine.commands import Ack

add_arguments = add_event_flags


def run(args: argparse.Namespace) -> int:
    return answer_alarm(args, Ack, "acknowledged")
