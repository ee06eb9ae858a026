import itertools
from pathlib import Path

import pytest

from gateway.config.load import build_config
from hil.logs import Log, LogOptions


@pytest.fixture
def open_files(tmp_path):
    """`open_files(content, ..., columns=, tick=, **options)` saves each content as a file, and opens the log."""
    numbers = itertools.count(1)

    def open_them(*contents, columns=("north", "mid", "south"), tick="1s", sensor=None, **options):
        paths = [tmp_path / f"log{next(numbers)}.txt" for _ in contents]
        for path, content in zip(paths, contents, strict=True):
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        sensors = [{"name": f"s{n}", "column": column, **(sensor or {})} for n, column in enumerate(columns, 1)]
        raw = {"gateway": {"id": "test", "tick": tick}, "detector": {"min_rise": 1.0}, "sensor": sensors}
        return Log(paths, build_config(raw, Path("test.toml")), LogOptions(**options))

    return open_them


@pytest.fixture
def read(open_files):
    """As `open_files`, but gives the rows, with None for no reading."""

    def read_them(*contents, **settings):
        rows = open_files(*contents, **settings).rows()
        return [(time_s, [value if value == value else None for value in values]) for time_s, values in rows]

    return read_them
