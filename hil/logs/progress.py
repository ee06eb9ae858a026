"""A progress bar for a log that takes a while, shown only on a terminal and gone when the reading ends."""

import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial

from hil.logs.text import TextFile

PATIENCE_S = 0.5


@contextmanager
def progress_bar(files: Sequence[TextFile]) -> Iterator[None]:
    if not sys.stderr.isatty():
        yield
        return
    from rich.console import Console
    from rich.progress import Progress

    # Output to the same terminal goes above the bar; output to a file or pipe is left alone.
    bar = Progress(console=Console(stderr=True, soft_wrap=True), transient=True, redirect_stdout=sys.stdout.isatty())
    task, due_s = bar.add_task("Reading", total=sum(file.size for file in files)), time.monotonic() + PATIENCE_S

    def show(bytes_before: int, bytes_read: int) -> None:
        bar.update(task, completed=bytes_before + bytes_read)
        if not bar.live.is_started and time.monotonic() > due_s:
            bar.start()

    bytes_before = 0
    for file in files:
        file.on_progress = partial(show, bytes_before)
        bytes_before += file.size
    try:
        yield
    finally:
        for file in files:
            file.on_progress = None
        if bar.live.is_started:
            bar.stop()
