"""Take sensors out of service for a while, for a bump test or a repair.

An inhibited sensor cannot raise an alarm. The inhibit shows in the status, and ends by itself; 0s ends it now.

  plumeline inhibit 20m s2 s3 --config west.toml
  plumeline inhibit 0s --config west.toml
"""

import argparse

from gateway.cli.arguments import duration
from gateway.cli.remote import add_remote_flags, reach
from gateway.durations import format_duration
from gateway.engine.commands import Inhibit


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("duration", type=duration, metavar="TIME", help="such as 20m; at most max_inhibit")
    parser.add_argument("sensors", nargs="*", default=[], metavar="SENSOR", help="default: the whole array")
    add_remote_flags(parser)


def run(args: argparse.Namespace) -> int:
    with reach(args) as remote:
        remote.send(Inhibit(by=remote.by, duration_s=args.duration, sensors=tuple(args.sensors)))
    done = f"inhibited for {format_duration(args.duration)}" if args.duration else "put back in service"
    print(f"{remote.gateway}: {', '.join(args.sensors) or 'every sensor'} {done} by {remote.by}")
    return 0
