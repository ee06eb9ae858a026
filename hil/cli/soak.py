"""Look for leaked memory, descriptors and threads: in the engine, and then in a real daemon at a 5 ms tick.

Both see leak after leak, and the daemon outages, unplugs, garbage and commands as well. After a warm-up, memory must
grow by less than 1 MiB, and descriptors and threads not at all. --ticks 0 or --duration 0s leaves a part out.

    plumeline-hil soak
    plumeline-hil soak --ticks 100000 --duration 5m
"""

import argparse

from gateway.cli.arguments import duration
from gateway.errors import InputError
from hil.endurance.progress import progress_bar
from hil.endurance.soak import Soak, soak_daemon, soak_engine


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--ticks", type=int, default=10_000_000, metavar="N", help="of the engine (default: 10000000)")
    parser.add_argument("--duration", type=duration, default="10m", help="of the daemon's part (default: 10m)")
    parser.add_argument("--seed", type=int, default=1, help="fixes the noise, leaks and faults (default: 1)")


def run(args: argparse.Namespace) -> int:
    if args.ticks < 0 or not (args.ticks or args.duration):
        raise InputError(f"--ticks {args.ticks}: expected a count above 0, or 0 with a --duration")
    failures = []
    if args.ticks:
        with progress_bar("engine") as progress:
            soak = soak_engine(args.ticks, args.seed, progress)
        failures += _report("engine", soak)
    if args.duration:
        with progress_bar("daemon") as progress:
            soak = soak_daemon(args.duration, args.seed, progress)
        failures += _report("daemon", soak)
    print(*failures, "FAIL" if failures else "PASS", sep="\n")
    return 1 if failures else 0


def _report(part: str, soak: Soak) -> list[str]:
    """Prints the figures, and gives the failures."""
    print(f"{part}: {soak.ticks} ticks, {soak.leaks} leaks, {soak.faults} faults")
    print(f"{'':16}{'warm':>8}{'end':>8}{'growth':>8}")
    for label, warm, end in zip(("resident KiB", "descriptors", "threads"), soak.warm, soak.end, strict=True):
        print(f"  {label:14}{warm:8}{end:8}{end - warm:+8}", flush=True)
    return [f"{part}: {failure}" for failure in soak.failures]
