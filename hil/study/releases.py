"""Reads a site's list of releases: a table with a start and an end (or a duration) per row, and maybe a source.

Columns are found by the words in their headers, so a site's own export usually works as it is. A row that cannot be
understood is an error, never skipped: it would turn a true alarm into a false one.
"""

import csv
import math
import re
from collections.abc import Sequence
from datetime import datetime, timezone
from pathlib import Path
from typing import NamedTuple

from gateway.config.convert import suggestion
from gateway.durations import parse_duration
from gateway.errors import InputError
from hil.logs import Log

MAX_RELEASES = 1000
MAX_BYTES = 1 << 22
EPOCH_FROM_S = 1e8  # In a log with dates, a number this large counts from 1970, not from the first row.
WORDS = {
    "start": {"start", "starttime", "started", "begin", "onset", "from"},
    "end": {"end", "endtime", "ended", "stop", "finish", "until", "to"},
    "duration": {"duration", "length"},
    "source": {"source", "sensor"},
}
UNITS_S = {"s": 1, "sec": 1, "seconds": 1, "min": 60, "minutes": 60, "h": 3600, "hrs": 3600, "hours": 3600}


class Release(NamedTuple):
    """Times are seconds since the log's first row. `source` is the place of the sensor reached first, if known."""

    start_s: float
    end_s: float
    source: int | None = None


def read_releases(path: Path, log: Log) -> list[Release]:
    """In order of their starts. One without an end lasts until the next starts, or for good."""
    header, rows = _table(path)
    places = _columns(path, header)
    releases = []
    for line, row in rows:
        cells = {role: (header[place], row[place] if place < len(row) else "") for role, place in places.items()}
        try:
            releases.append(_release(cells, log))
        except ValueError as error:
            raise InputError(f"{path}: line {line}: {error}") from None
    releases.sort(key=lambda release: release.start_s)
    starts_s = [release.start_s for release in releases]
    return [
        r if r.end_s < math.inf else r._replace(end_s=next((s for s in starts_s if s > r.start_s), math.inf))
        for r in releases
    ]


def _table(path: Path) -> tuple[list[str], list[tuple[int, list[str]]]]:
    """The header, which is the first line that names a start, and the numbered rows after it."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    lines = data.decode("utf-8-sig", "replace").splitlines()
    headers = [n for n, line in enumerate(lines) if _words(line) & WORDS["start"] and not line.startswith("#")]
    if not headers:
        raise InputError(f'{path}: no column is named "start"; begin the file with a header such as start,end,source')
    separator = max(",;\t", key=lines[headers[0]].count)
    reader = csv.reader(lines[headers[0] :], delimiter=separator, skipinitialspace=True)
    try:
        (_, header), *rows = ((headers[0] + reader.line_num, [cell.strip() for cell in row]) for row in reader)
    except csv.Error as error:
        raise InputError(f"{path}: line {headers[0] + reader.line_num}: {error}") from None
    rows = [(line, row) for line, row in rows if any(row) and row != header and not row[0].startswith("#")]
    if len(rows) > MAX_RELEASES or len(data) == MAX_BYTES:
        raise InputError(f"{path}: more than {MAX_RELEASES} rows or 4 MiB; is this the list of releases?")
    return header, rows


def _words(text: str) -> set[str]:
    """tc_ExpStartDatetime has the words tc, exp, start and datetime."""
    return {word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", text)}


def _columns(path: Path, header: Sequence[str]) -> dict[str, int]:
    places = {}
    for role, words in WORDS.items():
        exact = [place for place, name in enumerate(header) if name.lower() == role]
        found = exact or [place for place, name in enumerate(header) if _words(name) & words]
        if len(found) > 1:
            names = " and ".join(repr(header[place]) for place in found)
            raise InputError(f'{path}: {names} could each be the {role}; name the one that is just "{role}"')
        if found:
            places[role] = found[0]
    if "start" not in places or len(set(places.values())) < len(places):
        raise InputError(f"{path}: cannot tell the columns apart in {header}; separate them by commas")
    return places


def _release(cells: dict[str, tuple[str, str]], log: Log) -> Release:
    """`cells` are (header, text) by role."""
    start, end, length, (_, name) = (cells.get(role, ("", "")) for role in WORDS)
    start_s = _moment(*start, log)
    end_s = _moment(*end, log) if end[1] else start_s + _length(*length) if length[1] else math.inf
    if end_s < start_s:
        raise ValueError("the release ends before it starts")
    names = log.config.names
    known = {each.casefold(): place for place, each in enumerate(names)} | {each: n for n, each in enumerate(names)}
    source = known.get(name, known.get(name.casefold()))
    if name and source is None:
        raise ValueError(f"the source {name!r} is no sensor of this array{suggestion(name, names)}")
    return Release(start_s, end_s, source)


def _length(header: str, text: str) -> float:
    """A bare number is in the header's unit, or else in seconds."""
    if not re.fullmatch(r"-?\d{1,15}([.,]\d*)?", text):
        return parse_duration(text)
    units_s = [UNITS_S[word] for word in _words(header) & UNITS_S.keys()]
    return float(text.replace(",", ".")) * max(units_s, default=1)


def _moment(header: str, text: str, log: Log) -> float:
    try:
        seconds = _length(header, text)
    except ValueError:
        return _date(text, log)
    return seconds - log.start.timestamp() if log.start and seconds >= EPOCH_FROM_S else seconds


def _date(text: str, log: Log) -> float:
    when = datetime.fromisoformat(text.replace("Z", "+00:00"))
    if log.start is None:
        raise ValueError(f"{text!r} is a date, but the log has none; give seconds since its first row")
    return (when.replace(tzinfo=when.tzinfo or timezone.utc) - log.start).total_seconds()
