"""End an alarm that cannot clear by itself.

With `latch = true`, an alarm stays on after its gas has gone, until it is reset. So does one whose sensor has died or
is inhibited, since that sensor cannot show clean air. A reset is refused while a working sensor is in gas.

  plumeline reset --config west.toml
"""

import argparse

from drivers.printable import printable
from gateway.cli.remote import add_remote_flags, reach
from gateway.engine.commands import Reset


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--event", metavar="ID", help="the leak, from its alarm message; default: the latest")
    add_remote_flags(parser)


def run(args: argparse.Namespace) -> int:
    with reach(args) as remote:
        event = remote.latest_event() if args.event is None else args.event
        remote.send(Reset(by=remote.by, event=event))
    print(f"{remote.gateway}: alarm {printable(event)} reset by {remote.by}")
    return 0
