"""Run a log through the daemon's own engine."""

import argparse
import json
from datetime import datetime, timedelta, timezone
from pathlib import Path

import msgspec

from gateway.config import load_config
from gateway.messages import stamp
from hil.logs import add_log_arguments, open_log
from hil.replay import Replay


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_log_arguments(parser)
    parser.add_argument("--config", required=True, type=Path)
    parser.add_argument("--json", action="store_true")
    parser.add_argument("--trace", type=Path)


def run(args: argparse.Namespace) -> int:
    config = load_config(args.config)
    log = open_log(args, config)
    replay, seq = Replay(log), 0
    start = log.start or datetime(1970, 1, 1, tzinfo=timezone.utc)
    trace = args.trace.open("w") if args.trace else None
    if trace:
        print("t,log_odds," + ",".join(f"p_{name}" for name in config.names), file=trace)
    for t, events in replay:
        for event in events:
            seq += 1
            payload = msgspec.to_builtins(stamp(event, config.gateway.id, start + timedelta(seconds=t), seq))
            print(json.dumps({"t": t, "topic": event.topic, "payload": payload}))
        if trace:
            print(t, replay.engine.log_odds, *replay.engine.source_posterior(), sep=",", file=trace)
    if trace:
        trace.close()
    return 0
