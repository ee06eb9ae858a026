"""The posterior at every tick, as CSV. Where a long gap makes the engine's time jump, `t` jumps too."""

import csv
from collections.abc import Sequence
from typing import TextIO

from gateway.engine import Engine


class Trace:
    def __init__(self, file: TextIO, names: Sequence[str]) -> None:
        self._file = file
        self._figures = ",%.8g" + ",%.6g" * len(names) + "\n"
        csv.writer(file, lineterminator="\n").writerow(["t", "log_odds", *(f"p_{name}" for name in names)])

    def add(self, time_s: float, engine: Engine) -> None:
        self._file.write(f"{round(time_s, 6)}" + self._figures % (engine.log_odds, *engine.source_posterior().tolist()))
