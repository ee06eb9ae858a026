"""Print the JSON Schema of the messages on a topic, or write the schemas to a folder.

examples:
  plumeline schema alarm
  plumeline schema --out schemas
"""

import argparse
import json
from pathlib import Path

from gateway.errors import CommandFailedError
from gateway.room.schema import TOPICS, json_schema


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "topic", nargs="?", choices=TOPICS, metavar="TOPIC", help=f"{', '.join(TOPICS)}; default: all, keyed by topic"
    )
    parser.add_argument("--out", type=Path, metavar="FOLDER", help="write TOPIC.json files here instead of printing")


def run(args: argparse.Namespace) -> int:
    schemas = {topic: json_schema(topic) for topic in ([args.topic] if args.topic else TOPICS)}
    if args.out is None:
        print(json.dumps(schemas.get(args.topic, schemas), indent=2))
        return 0
    try:
        args.out.mkdir(parents=True, exist_ok=True)
        for topic, schema in schemas.items():
            path = args.out / f"{topic}.json"
            path.write_text(json.dumps(schema, indent=2) + "\n", encoding="utf-8")
            print(path)
    except OSError as error:
        raise CommandFailedError(f"{args.out}: cannot write the schemas there: {error.strerror}") from None
    return 0
