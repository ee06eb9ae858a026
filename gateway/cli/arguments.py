"""Options and argument types that several commands share."""

import argparse
from pathlib import Path

from gateway.durations import parse_duration


def add_config(parser: argparse.ArgumentParser, *, required: bool = True) -> None:
    parser.add_argument("--config", required=required, type=Path, metavar="FILE", help="the array's configuration")


def duration(text: str) -> float:
    """Seconds."""
    try:
        return parse_duration(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None
