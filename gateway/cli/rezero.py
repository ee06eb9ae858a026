"""Take the present air as clean, after a sensor was replaced or has drifted.

Make sure first that there is no gas: whatever is there now becomes the baseline, and raises no alarm.

  plumeline rezero s2 --config west.toml
"""

import argparse

from gateway.cli.remote import add_remote_flags, reach
from gateway.engine.commands import Rezero


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("sensors", nargs="*", default=[], metavar="SENSOR", help="default: the whole array")
    add_remote_flags(parser)


def run(args: argparse.Namespace) -> int:
    with reach(args) as remote:
        remote.send(Rezero(by=remote.by, sensors=tuple(args.sensors)))
    print(f"{remote.gateway}: {', '.join(args.sensors) or 'every working sensor'} re-zeroed by {remote.by}")
    return 0
