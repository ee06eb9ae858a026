"""The marks that the page is drawn with: SVG charts that share one time axis, and heat maps as PNG inside them."""

import base64
import math
import struct
import zlib
from collections.abc import Iterator, Sequence
from datetime import datetime
from html import escape

import numpy as np
from numpy.typing import NDArray

from hil.logs.stamps import DAY_S, utc_from
from hil.report.history import Array
from hil.report.story import elapsed

LEFT, WIDTH, RIGHT, AXIS_HEIGHT = 120, 940, 40, 22
UNKNOWN = "#d9dde2"
MAX_LABEL_CHARS = 16

Ramp = Sequence[tuple[float, str]]  # Values in rising order, each with its colour.

_STEPS_S = (0.001, 0.01, 0.1, 0.5, 1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 10800, 21600, 43200)


class TimeAxis:
    """Marked in UTC if the log has dates, and else in time since its first row."""

    def __init__(self, span_s: float, start: datetime | None) -> None:
        self._span_s, self._origin_s = span_s, start.timestamp() if start and span_s > 10 else None
        days = (DAY_S * 2**power for power in range(64))
        self._step_s = next(step for steps in (_STEPS_S, days) for step in steps if span_s / step <= 9)

    def marks(self) -> Iterator[tuple[float, str]]:
        first_s = -(self._origin_s or 0) % self._step_s
        for place in range(math.floor((self._span_s - first_s) / self._step_s) + 1):
            time_s = first_s + place * self._step_s
            yield LEFT + WIDTH * time_s / self._span_s, self._label(time_s)

    def _label(self, time_s: float) -> str:
        if self._origin_s is None:
            return elapsed(time_s)
        when = utc_from(round(self._origin_s + time_s))
        if self._step_s >= 60 and (when.hour, when.minute) == (0, 0):
            return f"{when:%Y-%m-%d}"
        return f"{when:%H:%M}" if self._step_s >= 60 else f"{when:%H:%M:%S}"


def chart(title: str, height: float, marks: str, axis: TimeAxis) -> str:
    ticks = "".join(
        f'<path class="grid" d="M{x:.1f} 0v{height + 4}"/><text x="{x:.1f}" y="{height + 16}" class="mid">{text}</text>'
        for x, text in axis.marks()
    )
    box = f"0 -6 {LEFT + WIDTH + RIGHT} {height + AXIS_HEIGHT + 6}"
    return f'<svg viewBox="{box}" role="img" aria-label="{escape(title)}">{marks}{ticks}</svg>'


def label(y: float, text: str, style: str = "") -> str:
    """To the left of a chart."""
    half = MAX_LABEL_CHARS // 2
    short = text if len(text) <= MAX_LABEL_CHARS else f"{text[: half - 1]}…{text[-half:]}"
    title = "" if short == text else f"<title>{escape(text)}</title>"
    return f'<text x="{LEFT - 8}" y="{y + 4:.1f}" class="end {style}">{escape(short)}{title}</text>'


def frame(top: float, height: float) -> str:
    return f'<rect class="frame" x="{LEFT}" y="{top}" width="{WIDTH}" height="{height}"/>'


def heat_map(values: Array, ramp: Ramp, top: float, height: float, unknown: str = UNKNOWN) -> str:
    """`values` are by row and bin."""
    stops, colours = [stop for stop, _ in ramp], np.array([_rgb(colour) for _, colour in ramp])
    pixels = np.stack([np.interp(values, stops, channel) for channel in colours.T], axis=-1)
    pixels[np.isnan(values)] = _rgb(unknown)
    rows = b"".join(b"\0" + row.round().astype(np.uint8).tobytes() for row in pixels)
    header = struct.pack(">IIBBBBB", values.shape[1], values.shape[0], 8, 2, 0, 0, 0)
    png = b"\x89PNG\r\n\x1a\n"
    for chunk in (b"IHDR" + header, b"IDAT" + zlib.compress(rows), b"IEND"):
        png += struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk))
    return (
        f'<image x="{LEFT}" y="{top}" width="{WIDTH}" height="{height}" preserveAspectRatio="none" '
        f'href="data:image/png;base64,{base64.b64encode(png).decode()}"/>{frame(top, height)}'
    )


def band(tops: Array, bottoms: Array, style: str) -> str:
    """The area between two heights in each bin, broken where they are NaN. Its outline shows it where it is thin."""
    xs, path = LEFT + WIDTH * (np.arange(len(tops)) + 0.5) / len(tops), ""
    for start, end in runs(~np.isnan(tops)):
        there, back = (zip(xs[start:end], ys[start:end], strict=True) for ys in (tops, bottoms))
        points = [*there, *reversed(list(back))] if bottoms is not tops else list(there)
        path += "M" + " ".join(f"{x:.0f} {y:.1f}" for x, y in points) + ("h0" if bottoms is tops else "z")
    return f'<path class="{style}" d="{path}"/>'


def shading(flags: Array, height: float) -> str:
    scale = WIDTH / len(flags)
    spans = "".join(
        f"M{LEFT + a * scale:.1f} 0h{(b - a) * scale:.1f}v{height}H{LEFT + a * scale:.1f}z" for a, b in runs(flags > 0)
    )
    return f'<path class="in-alarm" d="{spans}"/>'


def runs(flags: NDArray[np.bool_]) -> list[list[int]]:
    """[start, end) of each stretch of True."""
    edges: list[list[int]] = np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2).tolist()
    return edges


def legend(items: Sequence[tuple[str, str]]) -> str:
    keys = "".join(f'<span><i style="background:{colour}"></i>{text}</span>' for text, colour in items)
    return f'<span class="legend">{keys}</span>'


def _rgb(colour: str) -> list[int]:
    return list(bytes.fromhex(colour[1:]))
