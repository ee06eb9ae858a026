"""Lines that name their values: a JSON object, Python's print of a dict, or labels as in "CO2: 402ppm".

Whatever a program wrote before the values is passed over, but for the time that it begins with.
"""

import json
import re
from collections.abc import Callable, Iterable, Iterator, Sequence

from hil.logs.stamps import kind_of

MAX_KEYS = 4096
MAX_STAMP_CHARS = 48
TIME_NAME = "time"

Record = dict[str, str]
Parser = Callable[[str], tuple[str, Record]]  # From a line to the text before its values, and those values.

_JSON = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)
_ZEROS = str.maketrans("123456789", "0" * 9)
_PYTHON = {"'": '"', "None": "null", "True": "true", "False": "false", "nan": "NaN"}
_PYTHON_WORD = re.compile(r"'|(?<=: )(?:None|True|False|nan)\b")


class Named:
    """Named values, laid out as the cells of a table whose header is `names`. An unreadable line has no cells."""

    separator = ""
    prefixed = False

    def __init__(self, parse: Parser, lines: Iterable[str]) -> None:
        self._parse = parse
        self._time_lengths: dict[str, int] = {}
        self.names: list[str] = []
        self.learn_names(lines)

    def learn_names(self, lines: Iterable[str]) -> None:
        names = dict.fromkeys(self.names)
        for line in lines:
            if len(names) < MAX_KEYS:
                names.update(dict.fromkeys(self._record(line)))
        self.names = list(names)

    def split(self, line: str) -> list[str]:
        record = self._record(line)
        return [record.get(name, "") for name in self.names] if record else []

    def _record(self, line: str) -> Record:
        lead, record = self._parse(line)
        if not record or not lead or not (time := self._time_before(lead)):
            return record
        return {TIME_NAME: time, **{f"{key}_" if key == TIME_NAME else key: value for key, value in record.items()}}

    def _time_before(self, lead: str) -> str:
        """Leads that differ only in their digits have their time in the same place, which is slow to find."""
        lead = lead.lstrip("[ \t")
        form = lead[:MAX_STAMP_CHARS].translate(_ZEROS)
        if form not in self._time_lengths:
            if len(self._time_lengths) >= MAX_KEYS:
                self._time_lengths.clear()
            self._time_lengths[form] = len(_time_in(lead[:MAX_STAMP_CHARS]))
        return lead[: self._time_lengths[form]]


def parse_object(line: str) -> tuple[str, Record]:
    lead, brace, rest = line.partition("{")
    text = (brace + rest).rstrip().rstrip("],")
    if text.startswith("{'"):
        text = _PYTHON_WORD.sub(lambda word: _PYTHON[word[0]], text)
    try:
        return lead, dict(_flatten(_JSON.decode(text), ""))
    except (ValueError, RecursionError):
        return lead, {}


def label_parser(wanted: Sequence[str]) -> Parser:
    """A label is one word, perhaps with a unit. Only the `wanted` names tell where a longer one begins."""
    longer = "".join(f"{re.escape(name)}|" for name in wanted if re.search(r"\w[ -]\w", name))
    labelled = re.compile(
        rf"(?<![\w.])((?:{longer}[^\W\d][\w.]*)(?: ?[(\[][^)\]]{{0,20}}[)\]])?) ?[:=]\s*"
        r"(?![^\W\d][-\w.]* ?[:=])"  # Another label is no value, as after "INFO:".
        r"(\d[-\d/.]+ \d\d?:[\d:.]+|(?:[^\s,;|]|,(?=\d))*)",  # A stamp, or anything up to a separator.
        re.IGNORECASE,
    )

    def parse(line: str) -> tuple[str, Record]:
        pairs = list(labelled.finditer(line))
        record = {pair[1]: pair[2] for pair in pairs}
        if not pairs or len(record) < len(pairs):  # A name comes twice when two lines have run together.
            return line, {}
        return line[: pairs[0].start()], record

    return parse


def _flatten(node: dict[str, object] | list[object], path: str) -> Iterator[tuple[str, str]]:
    for key, value in node.items() if isinstance(node, dict) else enumerate(node):
        if isinstance(value, str):
            yield f"{path}{key}", value
        elif isinstance(value, dict | list):
            yield from _flatten(value, f"{path}{key}.")
        else:
            yield f"{path}{key}", str(value)


def _time_in(lead: str) -> str:
    """The longest stamp that the text begins with, or else its first word if that is a number."""
    starts = [lead[: gap.start()] for gap in re.finditer(r":?(?:[\s,;|\]]+|$)", lead)]
    return next(filter(kind_of, reversed(starts)), starts[0] if starts[0][:1].isdigit() else "")
