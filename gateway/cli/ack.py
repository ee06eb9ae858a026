"""Acknowledge a gateway's alarm: say that somebody has seen it.

The alarm itself stays on until the air is clean, and the next leak sounds again.

  plumeline ack --config west.toml
  plumeline ack --gateway west --host broker.example --username desk --password-file desk.txt
"""

import argparse

from drivers.printable import printable
from gateway.cli.remote import add_remote_flags, reach
from gateway.engine.commands import Ack


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--event", metavar="ID", help="the leak, from its alarm message; default: the latest")
    add_remote_flags(parser)


def run(args: argparse.Namespace) -> int:
    with reach(args) as remote:
        event = remote.latest_event() if args.event is None else args.event
        remote.send(Ack(by=remote.by, event=event))
    print(f"{remote.gateway}: alarm {printable(event)} acknowledged by {remote.by}")
    return 0
