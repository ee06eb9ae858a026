"""Finds a table's time: which columns hold it, and how to read them.

In order of trust: a date with a time, in one column or several; a number that its header calls a time or that can only
be an epoch; a time of day; a first column that counts up. Where a guess could stretch time, the user is asked.
"""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import timezone
from itertools import pairwise
from operator import itemgetter
from statistics import median, median_low

from gateway.durations import format_duration
from gateway.errors import InputError
from hil.logs.cells import spread
from hil.logs.headers import bare, names_time, time_unit
from hil.logs.notes import quote
from hil.logs.options import UNIT_S, LogOptions, parse_offset
from hil.logs.parts import SLOW_TICK_S, packed_pattern, split_stamps
from hil.logs.shape import Cells, Shape
from hil.logs.stamps import DAY_S, SPREADSHEET_EPOCH_DAYS, Stamps, kind_of

EPOCH_RANGE_S = (6e8, 4.2e9)  # 1989 to 2103.
SPREADSHEET_DAYS = (32_000, 75_000)  # About the same years.
MAX_TIME_S = 1e10
FEW_ROWS = 10
ONE_TICK = (0.95, 1.15)  # The spacing, in ticks, of rows from a loop that sleeps for one.

_DOTTED_TIME = r"\d\d?\.\d\d\.\d\d"
_DATE_NAMES = ("date", "datum", "fecha", "dato")
_COUNTERS = ("", "i", "n", "no", "no.", "nr", "id", "index", "row", "record", "sample", "count", "entry_id")


@dataclass(frozen=True)
class Clock:
    """`unit_s` is set if the time is a number. `wraps_s` is set if it starts again each day, or each hour."""

    places: tuple[int, ...]
    name: str = ""
    template: str = ""
    dated: bool = False
    unit_s: float | None = None
    origin_s: float = 0.0
    wraps_s: float | None = None
    pattern: str | None = None
    doubt: str = ""  # A warning about a likely guess.

    def text_reader(self) -> Callable[[Cells], str]:
        pick = itemgetter(*self.places)
        if len(self.places) == 1:
            return (lambda cells: self.template.format(pick(cells).strip())) if self.template else pick
        template = self.template or " ".join(["{}"] * len(self.places))
        return lambda cells: template.format(*map(str.strip, pick(cells)))

    def reader(self, options: LogOptions, date_order: str) -> Callable[[Cells], float]:
        """A row's time in seconds, since 1970 if `dated`. Raises ValueError."""
        text, unit_s, origin_s = self.text_reader(), self.unit_s, self.origin_s
        if unit_s is not None and origin_s:  # A spreadsheet keeps milliseconds, and the rest is rounding.
            return lambda cells: round(_number(text(cells), unit_s) + origin_s, 3)
        if unit_s is not None:
            return lambda cells: _number(text(cells), unit_s)
        stated = re.search(r"(?:GMT|UTC) ?[+-][\d:]+", self.name)
        zone = options.time_zone or (parse_offset(stated[0]) if stated else None)
        zone = None if zone == timezone.utc else zone
        read = Stamps(dated=self.dated, order=date_order, zone=zone, pattern=self.pattern).read
        return lambda cells: read(text(cells))


def find_clock(file: str, shape: Shape, taken: Sequence[int], options: LogOptions, tick_s: float) -> Clock:
    """`taken` are the sensors' columns."""
    if options.time_column:
        found = [Clock(tuple(_given_place(file, shape, column) for column in options.time_column))]
    else:
        free = [place for place in range(shape.width) if place not in taken]
        free.sort(key=lambda place: not names_time(shape.header.name(place)))
        parted = [Clock(places, template=template) for places, template in split_stamps(shape, free)]
        rest = [place for place in free if not any(place in clock.places for clock in parted)]
        found = [*_dated_candidates(shape, free, tick_s), *(clock for clock in parted if clock.template.endswith("{}"))]
        found += [*_other_candidates(shape, rest, tick_s), *parted]  # Parts that stop short of seconds come last.
        found += [Clock((0,))] if options.time_format or options.time_unit else []
    line, cells = shape.rows[0]
    if not found:
        raise InputError(
            f"{file}: line {line}: no time found in {quote(', '.join(cells))}; "
            "name its column with --time-column, or give the time between rows, as in --period 1s"
        )
    moving = [clock for clock in found if len(set(_texts(shape, clock))) > 1]
    if not moving and len(shape.rows) > FEW_ROWS and not options.time_column:
        raise InputError(
            f"{file}: line {line}: the time stands still at {quote(found[0].text_reader()(cells))} for "
            f"{len(shape.rows)} rows; give the time between rows, as in --period 1s, or name a --time-column"
        )
    clock = (moving or found)[0]
    clock = replace(clock, name=" ".join(map(shape.header.name, clock.places)).strip())
    if pattern := options.time_format:
        wraps_s = None if re.search("%[djcx]", pattern) else DAY_S if re.search("%[HIX]", pattern) else 3600
        return replace(clock, dated=bool(re.search("%[Yycx]", pattern)), wraps_s=wraps_s, pattern=pattern)
    return _with_form(clock, shape, options.time_unit, tick_s, f"{file}: line {line}")


def _with_form(clock: Clock, shape: Shape, unit: str | None, tick_s: float, where: str) -> Clock:
    """The clock, completed by how its cells are written."""
    texts = _texts(shape, clock) or [""]
    example, where = texts[len(texts) // 2], f"{where}: the time {quote(texts[0])}"
    kinds = [kind_of(text) for text in spread(texts)]
    if re.fullmatch(_DOTTED_TIME, example) and _is_dotted_time(shape, clock.places[0]):
        return replace(clock, wraps_s=DAY_S, pattern="%H.%M.%S")
    if not unit and kinds.count("stamp") + kinds.count("date") > (0.9 if example.isdigit() else 0.3) * len(kinds):
        return replace(clock, dated=True)
    if re.fullmatch(r"\d\d:\d\d[.,]\d+", example):  # All that a spreadsheet keeps of a stamp with a fraction.
        return replace(clock, wraps_s=3600, pattern=f"%M:%S{example[5]}%f")
    if kinds.count("clock") > 0.3 * len(kinds):
        if median_low(text.count(":") for text in texts) > 1:
            return replace(clock, wraps_s=DAY_S)
        if example[-1] in "mM":
            return replace(clock, wraps_s=DAY_S, pattern="%I:%M %p" if " " in example else "%I:%M%p")
        if tick_s < SLOW_TICK_S and len(set(texts)) > len(texts) / 2:
            raise InputError(f'{where} may be in hours or minutes; give --time-format "%H:%M" or "%M:%S"')
        return replace(clock, wraps_s=DAY_S, pattern="%H:%M")
    if not (numbers := _numbers(texts)):
        raise InputError(f'{where} is in no known form; describe it, as in --time-format "%d.%m.%Y %H:%M:%S"')
    if not unit and (pattern := packed_pattern(texts, tick_s)):
        is_dated = "%d" in pattern
        return replace(clock, template="{:0>6}", pattern=pattern, dated=is_dated, wraps_s=None if is_dated else DAY_S)
    under = "".join(shape.units[clock.places[0] :][:1])
    if not (unit := unit or time_unit(clock.name) or time_unit(under)):
        unit, doubt = _likely_unit(numbers, tick_s, where)
        clock = replace(clock, doubt=doubt)
    middle = median(numbers)
    if unit == "d" and SPREADSHEET_DAYS[0] < middle < SPREADSHEET_DAYS[1]:
        return replace(clock, unit_s=DAY_S, origin_s=-SPREADSHEET_EPOCH_DAYS * DAY_S, dated=True)
    return replace(clock, unit_s=UNIT_S[unit], dated=_epoch_unit(middle) == unit)


def _given_place(file: str, shape: Shape, column: str) -> int:
    places = shape.header.places(column) or ([int(column) - 1] if re.fullmatch(r"[0-9]{1,6}", column) else [])
    if not places or not 0 <= places[0] < shape.width:
        found = shape.header.listing() or f"1 to {shape.width}"
        raise InputError(f"{file}: no column {quote(column)} for --time-column; the columns are {found}")
    return places[0]


def _dated_candidates(shape: Shape, free: Sequence[int], tick_s: float) -> Iterator[Clock]:
    name, clocks = shape.header.name, _times_of_day(shape, free)
    dates = [place for place in free if shape.kinds[place] == "date" and place not in clocks]
    for date in dates:
        for clock in clocks or [p for p in dates if p > date and re.fullmatch(_DOTTED_TIME, shape.column(p)[0])]:
            yield Clock((date, clock, *_suffixes(shape, clock)))
    yield from (Clock((place,)) for place in free if shape.kinds[place] == "stamp")
    for clock in (p for p in free if dates and shape.kinds[p] == "number" and names_time(name(p))):
        if (pattern := packed_pattern(shape.column(clock), tick_s)) and "%d" not in pattern:
            yield Clock((dates[0], clock), template="{} {:0>6}" if "%S" in pattern else "{} {:0>4}")
    for date in (place for place in free if bare(name(place)) in _DATE_NAMES and place not in dates):
        if shape.kinds[date] in ("number", "text"):  # Such as 20270614. A time of day alone would hide whole days.
            yield from (Clock((date, clock)) for clock in clocks)
        if re.fullmatch(r"\d{8}", median_low(shape.column(date))):
            for clock in (p for p in free if p != date and shape.kinds[p] == "number" and names_time(name(p))):
                digits = 4 if {len(text) for text in spread(shape.column(clock))} == {4} else 6
                yield Clock((date, clock), template=f"{{}} {{:0>{digits}}}")


def _other_candidates(shape: Shape, free: Sequence[int], tick_s: float) -> Iterator[Clock]:
    name = shape.header.name
    numeric = {place: _numbers(shape.column(place)[:200]) for place in free if shape.kinds[place] == "number"}
    rising = {place: numbers for place, numbers in numeric.items() if _counts_up(numbers)}
    epochs = [place for place, numbers in rising.items() if _epoch_unit(median(numbers))]
    named = [place for place in rising if names_time(name(place)) or "time" in bare(name(place))]
    named += [place for place in rising if not name(place) and packed_pattern(shape.column(place), tick_s)]
    # One that does not count up may run backwards, or be a temperature T or the date of a row.
    named += [p for p in numeric if names_time(name(p)) and name(p) != "T" and bare(name(p)) not in _DATE_NAMES]
    yield from (Clock((place,)) for place in epochs if place in named)
    yield from (Clock((place, *_suffixes(shape, place))) for place in _times_of_day(shape, free))
    yield from (Clock((place,)) for place in named + epochs)
    yield from (Clock((place,)) for place in free if shape.kinds[place] == "date")
    if 0 in rising and len(set(rising[0])) > 0.8 * len(rising[0]):
        is_timelike = time_unit(name(0)) or math.isclose(_usual_step(rising[0]), tick_s, rel_tol=0.2)
        if not any(shape.header.names) or (is_timelike and bare(name(0)) not in _COUNTERS):
            yield Clock((0,))
    yield from (Clock((place,)) for place in free if names_time(name(place)) and shape.kinds[place] == "text")


def _times_of_day(shape: Shape, free: Sequence[int]) -> list[int]:
    kinds = shape.kinds
    return [p for p in free if kinds[p] == "clock" or (kinds[p] == "date" and _is_dotted_time(shape, p))]


def _suffixes(shape: Shape, clock: int) -> Iterator[int]:
    """Cells after a time of day that belong to it."""
    for place in range(clock + 1, min(clock + 3, shape.width)):
        if not re.fullmatch(r"(?i:[ap]m)|UTC|GMT|[+-]\d\d:\d\d", shape.column(place)[0]):
            return
        yield place


def _texts(shape: Shape, clock: Clock) -> list[str]:
    read = clock.text_reader()
    return [text for _, cells in shape.rows if (text := read(cells).strip())]


def _is_dotted_time(shape: Shape, place: int) -> bool:
    """Whether a column of such as 10.30.00 holds times of day: its header says so, or they cannot be dates."""
    middles = [int(text.split(".")[1]) for text in shape.column(place) if re.fullmatch(_DOTTED_TIME, text)]
    is_named = bare(shape.header.name(place)) in ("time", "zeit", "uhrzeit")
    return bool(middles) and (is_named or sum(not 0 < middle <= 12 for middle in middles) > len(middles) / 10)


def _number(text: str, unit_s: float) -> float:
    value = float(text.replace(",", ".")) * unit_s
    if not abs(value) < MAX_TIME_S:
        raise ValueError(text)
    return value


def _numbers(texts: Sequence[str]) -> list[float]:
    numbers = []
    for text in texts:
        try:
            numbers.append(float(text.replace(",", ".")))
        except ValueError:
            continue
    return [number for number in numbers if abs(number) < MAX_TIME_S / UNIT_S["ns"]]


def _counts_up(numbers: Sequence[float]) -> bool:
    steps = [b - a for a, b in pairwise(numbers)]
    falls, rises = sum(step < 0 for step in steps), sum(step > 0 for step in steps)
    return bool(numbers) and rises >= max(len(steps) / 10, 5 * falls)


def _usual_step(numbers: Sequence[float]) -> float:
    return median([abs(b - a) for a, b in pairwise(numbers) if b != a] or [0.0])


def _epoch_unit(number: float) -> str | None:
    low, high = EPOCH_RANGE_S
    return next((unit for unit in ("s", "ms", "us", "ns") if low < number * UNIT_S[unit] < high), None)


def _likely_unit(numbers: Sequence[float], tick_s: float, where: str) -> tuple[str, str]:
    """For a number without a unit: an epoch, a spreadsheet's days, or what the tick makes believable. And any doubt."""
    middle, step = median(numbers), _usual_step(numbers)
    if unit := _epoch_unit(middle):
        return unit, ""
    whole_ms = math.isclose(step * 1000, round(step * 1000), abs_tol=1e-4)
    if SPREADSHEET_DAYS[0] < middle < SPREADSHEET_DAYS[1] and step < 0.05 and not whole_ms:
        return "d", ""
    if step < 100 * tick_s and not 0 < step < tick_s / (1000 if whole_ms else 50):
        return "s", ""
    found = f"{where} has no unit and goes up by {step:g} a row, while the tick is {format_duration(tick_s)}"
    for unit, unit_s in UNIT_S.items():
        if ONE_TICK[0] < step * unit_s / tick_s < ONE_TICK[1]:
            return unit, f"{found}, so it is taken as {unit}; else give --time-unit"
    raise InputError(f"{found}; give --time-unit, one of {', '.join(UNIT_S)}")
