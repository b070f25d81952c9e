"""Say on standard error how far a slow read has come. A quick one says nothing."""

import sys
import time
from types import TracebackType
from typing import Self

QUIET_SECONDS = 2.0
_TERMINAL_SECONDS = 0.2
_LOG_SECONDS = 10.0


class Meter:
    """One line that is rewritten on a terminal, and plain lines in a log."""

    def __init__(self, title: str, total: int) -> None:
        self._title, self._total = title, max(total, 1)
        self._due = time.monotonic() + QUIET_SECONDS
        self._is_line_open = False

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        if self._is_line_open:
            print(file=sys.stderr, flush=True)

    def update(self, done: int) -> None:
        if (now := time.monotonic()) < self._due:
            return
        self._is_line_open = sys.stderr.isatty()
        self._due = now + (_TERMINAL_SECONDS if self._is_line_open else _LOG_SECONDS)
        line = f"{self._title}: {min(done / self._total, 1):.0%}"
        start, end = ("\r", "") if self._is_line_open else ("", "\n")
        print(start + line, end=end, file=sys.stderr, flush=True)
