"""Time the engine on this machine: a tick, the source pass, memory, and the largest array that fits a tick.

The air is made up, and no port or broker is opened. The tick is also set beside the paper's own recursion and, where
changepoint-online is installed, beside one FOCuS detector per sensor.

example:
  plumeline-hil bench --config west.toml
  plumeline-hil bench --sensors 5 64 --tick 100ms
"""

import argparse
import platform

import numpy as np

from gateway.cli.arguments import duration
from gateway.config import load_config
from gateway.config.tables import MAX_SENSORS
from gateway.durations import format_duration
from gateway.errors import InputError
from hil.study.arguments import add_config_and_json, whole
from hil.study.output import print_json, print_table, progress
from hil.study.timing import Timing, largest_array, time_engine
from hil.study.yardsticks import ABOUT

SIZES = (5, 16, 64, 256)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config_and_json(parser, required=False)
    parser.add_argument(
        "--sensors",
        type=whole(1, MAX_SENSORS),
        nargs="+",
        metavar="N",
        help="array sizes (default: the configuration's, or 5 16 64 256)",
    )
    parser.add_argument("--tick", type=duration, metavar="TIME", help="default: the configuration's, or 1s")
    parser.add_argument("--time", type=duration, default=4.0, metavar="TIME", help="to spend on each size (default 4s)")


def run(args: argparse.Namespace) -> int:
    config = load_config(args.config) if args.config else None
    sizes = args.sensors or ([len(config.sensors)] if config else SIZES)
    tick_s = args.tick if args.tick is not None else config.tick_s if config else 1.0
    if not 0.001 <= tick_s <= 3600:
        raise InputError(f"--tick is {format_duration(tick_s)}; give one from 1ms to 1h")
    timings = []
    with progress("Timing", len(sizes) + 1) as advance:
        for size in sizes:
            timings.append(time_engine(size, tick_s, args.time))
            advance(1)
        largest = largest_array(tick_s)
    machine = f"{platform.machine()}, Python {platform.python_version()}, numpy {np.__version__}"
    if args.json:
        print_json({"machine": machine, "tick_s": tick_s, "largest_array": largest, "arrays": timings})
        return 0
    heading = ["sensors", "median", "mean", "99th", "source pass", "at worst", "memory", "reading a log"]
    print(f"One engine tick on {machine}\n")
    print_table([heading, *map(_cells, timings)])
    limit = ", which is the most that one array may have" if largest == MAX_SENSORS else ""
    print(f"At a tick of {format_duration(tick_s)}, {largest} sensors fit{limit}.\n")
    _print_speedups(timings)
    return 0


def _cells(timing: Timing) -> list[str]:
    times_s = timing.median_s, timing.mean_s, timing.p99_s, timing.source_s, timing.source_worst_s
    times = [f"{time_s * 1e6:.0f} µs" if time_s < 0.9995e-3 else f"{time_s * 1e3:.1f} ms" for time_s in times_s]
    return [str(timing.sensors), *times, f"{timing.memory_bytes / 2**20:.1f} MiB", f"{timing.log_share:.2f} of a tick"]


def _print_speedups(timings: list[Timing]) -> None:
    names = [name for name in ABOUT if any(name in timing.speedups for timing in timings)]
    print("How many times faster the engine is than:\n")
    rows = [[str(t.sensors), *(f"{t.speedups[n]:.3g}" if n in t.speedups else "-" for n in names)] for t in timings]
    print_table([["sensors", *names], *rows])
    for name in names:
        print(f"{name}: {ABOUT[name]}")
    if "focus" not in names:
        print("FOCuS is not timed; `pip install changepoint-online` (GPL) adds it.")
