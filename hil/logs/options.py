import argparse
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class LogOptions:
    period_s: float | None = None


def add_log_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("logs", nargs="+", type=Path, metavar="LOG")
