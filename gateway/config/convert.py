"""Turns parsed TOML into settings classes key by key, so that every mistake is found, not just the first."""

import difflib
import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any, TypeVar, get_args

import msgspec

from drivers.table import Finding, Table
from gateway.durations import parse_duration

T = TypeVar("T", bound=Table)

_PLAIN_WORDS = {
    " | null": "",
    "`float`": "a number",
    "`int`": "a whole number",
    "`str`": "text in quotes",
    "`bool`": "true or false",
    "`array`": "a list",
    "`object`": "a table",
    "`int | str`": "a whole number or text",
    "Expected": "expected",
}


def suggestion(word: object, choices: Iterable[str]) -> str:
    """The end of a message about a `word` that is not among `choices`."""
    choices = list(choices)
    if close := difflib.get_close_matches(str(word).lower(), choices, n=1):
        return f'; did you mean "{close[0]}"?'
    return f"; choose from {', '.join(choices)}" if 0 < len(choices) <= 40 else ""


class Converter:
    """Converts tables, and gathers what is wrong with them in `findings`."""

    def __init__(self, folder: Path) -> None:
        self.findings: list[Finding] = []
        self.rejected: set[str] = set()  # Keys that were given, but badly: later checks need not call them missing.
        self._folder = folder

    def table(self, kind: type[T], raw: object, where: str) -> T | None:
        """The table with its bad keys left at their defaults, or None if it lacks a key that has no default."""
        if not isinstance(raw, dict):
            self.findings.append(Finding(where, f"expected a table, found {raw!r}"))
            return None
        fields = {field.encode_name: field for field in msgspec.structs.fields(kind)}
        values: dict[str, Any] = {}
        for key, value in raw.items():
            if key not in fields:
                self.findings.append(Finding(where, f'unknown key "{key}"{suggestion(key, fields)}'))
                continue
            try:
                values[fields[key].name] = self._value(fields[key], value, where)
            except ValueError as error:
                self.findings.append(Finding(where, f"{key}: {error}"))
                self.rejected.add(key)
        missing = [key for key, field in fields.items() if field.required and field.name not in values]
        self.findings += [Finding(where, f'"{key}" is missing') for key in missing if key not in raw]
        return None if missing else kind(**values)

    def _value(self, field: msgspec.structs.FieldInfo, given: object, where: str) -> object:
        options = get_args(field.type) or (field.type,)
        for option in options:
            if isinstance(option, type) and issubclass(option, Table):
                return self.table(option, given, f"{where} {field.encode_name}")
        if Path in options:
            if not isinstance(given, str) or not given or "\0" in given:
                raise ValueError(f"expected a path in quotes, found {given!r}")
            return self._folder / given
        value = parse_duration(given) if field.name.endswith("_s") else given
        if isinstance(value, float) and not math.isfinite(value):
            raise ValueError(f"expected a finite number, found {value}")
        try:
            return msgspec.convert(value, field.type)
        except msgspec.ValidationError as error:
            raise ValueError(_explain(error, field, given)) from None


def _explain(error: msgspec.ValidationError, field: msgspec.structs.FieldInfo, given: object) -> str:
    kind = msgspec.inspect.type_info(field.type)
    for option in getattr(kind, "types", (kind,)):
        if isinstance(option, msgspec.inspect.LiteralType):
            return f"{given!r} is not allowed{suggestion(given, map(str, option.values))}"
    text = str(error).partition(", got ")[0]
    for theirs, ours in _PLAIN_WORDS.items():
        text = text.replace(theirs, ours)
    return f"{text}{' seconds' if field.name.endswith('_s') else ''}, found {given!r}"
