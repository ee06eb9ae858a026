"""Lines to cells. A line is split by a separator, or holds named values: a JSON object, or "CO2: 402ppm".

Either kind may follow a stamp that a terminal put in front of it, which then counts as the first cell.
"""

import csv
import json
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from statistics import median
from typing import Literal, TypeVar

from hil.logs.headers import Header, bare, fold
from hil.logs.numbers import NO_READING, is_number
from hil.logs.options import SEPARATORS
from hil.logs.stamps import kind_of

MAX_KEYS = 4096
PREFIX_NAME = "time"

T = TypeVar("T")
Kind = Literal["stamp", "date", "clock", "number", "empty", "text"]

_PREFIX = re.compile(
    r"\s*(?:\[(?P<bracketed>[^\]]*\d:\d\d[^\]]*)\]:?"
    r"|(?P<arrowed>\d[-\d/.:T ]*\d) ->"
    r"|(?P<bare>(?:\d[-\d/.]+[T ])?\d\d?:\d\d:\d\d(?:\.\d+)?(?:Z|[+-]\d\d:?\d\d)?(?: [AP]M)?):? "
    r"(?! *(?:[,;|\t]|[AP]M|[+-]\d{4}\b|[A-Z]{3,4}[,;|\t])))"  # Not if a separator or more of the stamp comes next.
    r" ?"
)
_LABELLED = re.compile(
    r"(?<![\w.])([^\W\d][\w.]*(?: ?[(\[][^)\]]{0,20}[)\]])?) ?[:=]\s*"  # A name, perhaps with a unit.
    r"(\d[-\d/.]+ \d\d?:[\d:.]+|(?:[^\s,;|]|,(?=\d))*)"  # A stamp, or anything up to a separator.
)
_JSON = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)


def kind(cell: str) -> Kind:
    cell = cell.strip()
    if cell.lower() in NO_READING:
        return "empty"
    return kind_of(cell) or ("number" if is_number(cell) else "text")


def spread(items: Sequence[T], count: int = 40) -> Sequence[T]:
    """A few items from all over."""
    return items[:: len(items) // count + 1]


def split_prefix(line: str) -> tuple[str, str]:
    match = _PREFIX.match(line)
    return (match[match.lastindex or 0], line[match.end() :]) if match else ("", line)


class Separated:
    """Cells between separators. A quote never reaches past its own line, so a stray one spoils only that."""

    def __init__(self, separator: str, *, prefixed: bool = False) -> None:
        self.separator, self.prefixed = separator, prefixed
        self.split = self._after_prefix if prefixed else self._split

    def _after_prefix(self, line: str) -> list[str]:
        stamp, rest = split_prefix(line)
        return [stamp, *self._split(rest)]

    def _split(self, line: str) -> list[str]:
        if '"' not in line:
            return line.split() if self.separator == " " else line.split(self.separator)
        line = line.strip() if self.separator == " " else line
        try:
            cells = next(csv.reader((line,), delimiter=self.separator, skipinitialspace=True), [])
        except csv.Error:
            return [line]
        # A spreadsheet that did not know the separator saves each whole row in quotes.
        is_wrapped = len(cells) == 1 and cells[0].count(self.separator) > 1 and line.rstrip().endswith('"')
        return self._split(cells[0]) if is_wrapped and len(cells[0]) < len(line) else cells


class Named:
    """Named values, laid out as the cells of a table whose header is `names`. An unreadable line has no cells."""

    separator = ""

    def __init__(self, parse: Callable[[str], dict[str, str]], *, prefixed: bool) -> None:
        self._parse, self.prefixed = parse, prefixed
        self.names: list[str] = []

    def learn_names(self, lines: Iterable[str]) -> None:
        names = dict.fromkeys(self.names)
        for line in lines:
            if len(names) < MAX_KEYS:
                names.update(dict.fromkeys(self._record(line)))
        self.names = list(names)

    def split(self, line: str) -> list[str]:
        record = self._record(line)
        return [record.get(name, "") for name in self.names] if record else []

    def _record(self, line: str) -> dict[str, str]:
        if not self.prefixed:
            return self._parse(line)
        stamp, rest = split_prefix(line)
        record = self._parse(rest)
        return record and {PREFIX_NAME: stamp, **{f"{k}_" if k == PREFIX_NAME else k: v for k, v in record.items()}}


def choose_splitter(lines: Sequence[str], separator: str | None, wanted: Sequence[str]) -> Separated | Named:
    """Of the ways that find a `wanted` header, the one that leaves the least of a typical line unexplained."""
    typical = spread([line for line in lines if re.search(r"\d", line)] or lines)
    stamped = [_PREFIX.match(line) for line in typical]
    prefixed = _most(bool(match) for match in stamped)
    bodies = [split_prefix(line)[1] if prefixed else line for line in typical]
    if separator is None:
        for parse, is_one in ((_json_record, _json_record), (_labelled_record, _starts_with_label)):
            if _most(bool(is_one(body)) for body in bodies):
                named = Named(parse, prefixed=prefixed)
                named.learn_names(lines)
                return named
    is_bare = _most(bool(match and match["bare"]) for match in stamped)
    used = [mark for mark in SEPARATORS.values() if _most(mark in body.strip() for body in bodies)]
    if "\t" in used and " " in used:
        used.remove(" ")
    heading = [line for line in lines[:100] if wanted and bare(wanted[0]) in fold(line)]
    naming = [mark for mark in used if any(Header(Separated(mark).split(line)).places(wanted[0]) for line in heading)]
    candidates = [SEPARATORS[separator]] if separator else naming or used or [" " if is_bare else ","]
    best = min(candidates, key=lambda mark: median(_unexplained(Separated(mark).split(body)) for body in bodies))
    # Among spaces a bare date and time are simply two more columns.
    return Separated(best, prefixed=prefixed and not (is_bare and best == " "))


def _most(answers: Iterable[bool]) -> bool:
    votes = list(answers)
    return sum(votes) > len(votes) / 2


def _unexplained(cells: Sequence[str]) -> int:
    return sum(len(cell) for cell in cells if re.search(r"\d", cell) and kind(cell) == "text")


def _json_record(line: str) -> dict[str, str]:
    try:
        record = _JSON.decode(line.strip().strip("[],"))
        return dict(_flatten(record, "")) if isinstance(record, dict) else {}
    except (ValueError, RecursionError):
        return {}


def _flatten(node: dict[str, object] | list[object], path: str) -> Iterator[tuple[str, str]]:
    for key, value in node.items() if isinstance(node, dict) else enumerate(node):
        if isinstance(value, str):
            yield f"{path}{key}", value
        elif isinstance(value, dict | list):
            yield from _flatten(value, f"{path}{key}.")
        else:
            yield f"{path}{key}", str(value)


def _starts_with_label(line: str) -> bool:
    """Or with one stamp, and then a label."""
    if (first := _LABELLED.search(line)) is None or kind(first[2]) == "text":
        return False
    lead = line[: first.start()].strip(" ,;|\t")
    return not re.search(r"\d", lead) or kind_of(lead) is not None


def _labelled_record(line: str) -> dict[str, str]:
    pairs = _LABELLED.findall(line)
    record = dict(pairs)
    if not pairs or len(record) < len(pairs):  # A name comes twice when two lines have run together.
        return {}
    if line[0].isdigit() and (first := _LABELLED.search(line)):
        record.setdefault(PREFIX_NAME, line[: first.start()].strip(" ,;|\t"))
    return record
