"""`format = "json"`, a document to a line, and the JSON of MQTT payloads.

A field is a path such as `gas.ppm` or `values[0]`, and a key may itself hold dots, as `PM2.5` does. A whole number is
a place in a list, from 1. Numbers stay text until they are picked, so that `812` and `"812"` read alike.
"""

import json
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate

from drivers.decoders.lines import LineDecoder, NotThisFormatError, line_mistakes
from drivers.decoders.outcome import Decoder, Mistakes, UnreadableError
from drivers.settings import Channel, SerialInput

MAX_JSON_DEPTH = 16

_STRING_OR_BRACKET = re.compile(r'"(?:[^"\\]|\\.)*"?|([\[\]{}])', re.DOTALL)
_STRING_OR_C_NAN = re.compile(r'("(?:[^"\\]|\\.)*"?)|-?\b(?:nan|inf)\b', re.DOTALL)
_INDEX = re.compile(r"\[([0-9]{1,6})\]")
_PARSER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)


class Document:
    """Raises NotThisFormatError for text that is not JSON, and UnreadableError for JSON nested too deep."""

    def __init__(self, text: str) -> None:
        if text.count("{") + text.count("[") > MAX_JSON_DEPTH and _depth(text) > MAX_JSON_DEPTH:
            raise UnreadableError(f"JSON is nested more than {MAX_JSON_DEPTH} deep")
        if "nan" in text or "inf" in text:  # As printf writes them. One dead sensor must not spoil its neighbours.
            text = _STRING_OR_C_NAN.sub(lambda match: match[1] or "NaN", text)
        try:
            self._root: object = _PARSER.decode(text)
        except ValueError:
            raise NotThisFormatError("not valid JSON") from None

    def get(self, field: int | str | None) -> str | None:
        if field is None:
            return _follow(self._root, [])
        if isinstance(field, int):
            return _follow(self._root, [str(field - 1)]) if isinstance(self._root, list) else None
        return _follow(self._root, _INDEX.sub(r".\1", field).removeprefix(".").split("."))

    def names(self) -> Iterable[str]:
        return (path.removeprefix(".") for path in _paths(self._root, "") if path)


def decoder(settings: SerialInput, channels: Sequence[Channel]) -> Decoder:
    return LineDecoder(settings, channels, Document)


def mistakes(settings: SerialInput, channels: Sequence[Channel]) -> Mistakes:
    return line_mistakes(settings, channels)


def _depth(text: str) -> int:
    steps = (1 if bracket in "[{" else -1 for bracket in _STRING_OR_BRACKET.findall(text) if bracket)
    return max(accumulate(steps), default=0)


def _follow(node: object, steps: list[str]) -> str | None:
    if not steps:
        return None if isinstance(node, dict | list) else node if isinstance(node, str) else json.dumps(node)
    if isinstance(node, list) and re.fullmatch(r"[0-9]{1,6}", steps[0]) and int(steps[0]) < len(node):
        return _follow(node[int(steps[0])], steps[1:])
    if isinstance(node, dict):
        for taken in range(1, len(steps) + 1):
            key = ".".join(steps[:taken])
            if key in node and (found := _follow(node[key], steps[taken:])) is not None:
                return found
    return None


def _paths(node: object, path: str) -> Iterator[str]:
    if isinstance(node, dict):
        for key, child in node.items():
            yield from _paths(child, f"{path}.{key}")
    elif isinstance(node, list):
        for index, child in enumerate(node):
            yield from _paths(child, f"{path}[{index}]")
    else:
        yield path
