"""Tell time and index columns from data, and a rate from time stamps."""

import re
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

if TYPE_CHECKING:
    from molrec_dist.io.tables import Table

_UNITS = {"ms": 1e-3, "msec": 1e-3, "milliseconds": 1e-3, "us": 1e-6, "min": 60.0, "minutes": 60.0}
_UNITS |= dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0)
_TIME_WORDS = {"time", "times", "timestamp", "timestamps", "t", "ts", "zeit", "temps", "tiempo"}
_INDEX_WORDS = {"frame", "frames", "index", "idx", "slice", "sample", "samples", "row", "unnamed"}
_FILLER_WORDS = {"number", "num", "no", "nr", "id", "in", "stamp", "stamps", "elapsed", "relative"}
_FILLER_WORDS |= {"counter"}
_FEWEST_TO_TELL = 5
_STAMP = re.compile(r"\d+:\d\d(:\d\d)?([.,]\d+)?")
# Stamps that begin later than this tell the time of day, and are counted from the first.
_LATEST_START_SECONDS = 3600


@dataclass(frozen=True)
class Clock:
    """When each frame was taken. `seconds` is None where the unit of `stamps` is in doubt."""

    name: str
    stamps: np.ndarray
    seconds: np.ndarray | None

    @property
    def is_even(self) -> bool:
        steps = np.diff(self.stamps)
        return bool((np.abs(steps - steps.mean()) < 0.75 * steps.mean()).all())

    @property
    def rate(self) -> float | None:
        if self.seconds is None:
            return None
        steps = np.diff(self.seconds)
        # The mean, since stamps are rounded; but not over gaps between recordings.
        usual = steps if self.is_even else steps[steps < 1.5 * np.median(steps)]
        return float(f"{1 / usual.mean():.10g}")

    def at_rate(self, rate: float | None) -> "Clock":
        """With the unit that the user's `rate` shows time stamps to have, if they name none."""
        if rate and self.seconds is None and is_time_name(self.name):
            step = np.median(np.diff(self.stamps))
            for unit in (1.0, 1e-3, 1e-6):
                if abs(step * unit * rate - 1) < 0.05:
                    return Clock(self.name, self.stamps, self.stamps * unit)
        return self

    def remarks(self) -> list[str]:
        if self.is_even:
            return []
        return [
            f"`{self.name or 'The index'}` has gaps or uneven steps; filters take frames as even."
        ]


def name_words(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name.replace("\N{MICRO SIGN}", "u"))
    return re.findall(r"[^\W\d_]+|\d+", spaced.lower())


def is_time_name(name: str) -> bool:
    words = set(name_words(name))
    # `T1` and `S 3` are cells, and so is `time cell 2`.
    has_number = any(word.isdigit() for word in words)
    is_named = words & (_TIME_WORDS - {"t", "ts"}) or words <= _TIME_WORDS | set(_UNITS)
    return bool(words and is_named) and not has_number


def is_bare_time_name(name: str) -> bool:
    """Such as `time` or `Onset (ms)`, but not `reward_time`, which says what it times."""
    words, starts = set(name_words(name)), {"onset", "onsets", "start"}
    plain = _TIME_WORDS | _FILLER_WORDS | set(_UNITS) | starts | {"event"}
    return bool(words & (_TIME_WORDS | starts)) and words <= plain


def is_index_name(name: str) -> bool:
    words = set(name_words(name))
    return "unnamed" in words or (
        bool(words & _INDEX_WORDS) and words <= _INDEX_WORDS | _FILLER_WORDS
    )


def seconds_a_unit(name: str) -> float | None:
    return next((_UNITS[word] for word in name_words(name) if word in _UNITS), None)


def seconds_of_stamp(cell: str) -> float | None:
    """Of text such as 00:01:02.5 or 1:02."""
    if not _STAMP.fullmatch(text := cell.strip()):
        return None
    parts = text.replace(",", ".").split(":")
    return sum(float(part) * 60**at for at, part in enumerate(reversed(parts)))


def make_clock(name: str, stamps: np.ndarray) -> Clock | None:
    """None unless the stamps rise throughout."""
    stamps = np.asarray(stamps, np.float64)
    steps = np.diff(stamps)
    if not len(steps) or not (steps > 0).all() or not np.isfinite(stamps).all():
        return None
    unit = seconds_a_unit(name)
    # With no unit, steps of 1 or more could as well be milliseconds or frames.
    if unit is None and is_time_name(name) and np.median(steps) < 0.999:
        unit = 1.0
    return Clock(name, stamps, None if unit is None else stamps * unit)


def split_columns(table: "Table") -> tuple[np.ndarray, Clock | None, list[str]]:
    """The columns that are data, the clock if there is one, and the names of those set aside."""
    width, has_names = table.values.shape[1], any(table.names[at] for at in table.examined)
    is_data = np.ones(width, bool)
    clocks: list[Clock | None] = []
    aside: list[str] = []
    for column in table.examined:
        names = [header[column] for header in table.headers]
        time_name = next(filter(is_time_name, names), None)
        values = table.values[:, column]
        is_unnamed = has_names and not any(names)
        could_count = is_unnamed or (len(aside) == column and column + 1 < width)
        could_count &= not (table.is_chosen and any(names))
        if column in table.texts:
            clocks.append(_clock_from_text(time_name or "time", table.texts[column]))
        elif time_name is not None:
            clocks.append(make_clock(time_name, values))
        elif any(map(is_index_name, names)) or (could_count and _counts_rows(names, values)):
            clocks.append(make_clock(table.names[column], values))
        else:
            continue
        is_data[column] = False
        aside.append(time_name or table.names[column] or f"column {column + 1}")
    found = sorted(filter(None, clocks), key=lambda clock: clock.seconds is None)
    return np.flatnonzero(is_data), found[0] if found else None, aside


def _counts_rows(names: list[str], values: np.ndarray) -> bool:
    """No recording rises as steadily as a clock or a counter does."""
    clock = make_clock("", values)
    if clock is None:
        return False
    if names and not any(names):
        return True
    steps = np.diff(values)
    is_steady = np.mean(np.abs(steps / np.median(steps) - 1) < 0.2) > 0.9
    return len(values) >= _FEWEST_TO_TELL and (clock.is_even or bool(is_steady))


def _clock_from_text(name: str, column: pd.Series) -> Clock | None:
    """Stamps such as 00:01:02.5, with or without an ISO date."""
    if not str(column.iloc[0] if len(column) else "").strip()[:1].isdigit():
        return None
    text = column.astype(str).str.strip()
    stamps = [seconds_of_stamp(str(cell)) for cell in text]
    if None not in stamps:
        seconds = np.array(stamps, np.float64)
        origin = seconds[0] if seconds[0] >= _LATEST_START_SECONDS else 0.0
        return make_clock(f"{name} (s)", seconds - origin)
    moments = pd.to_datetime(text, format="ISO8601", errors="coerce", utc=True)
    if moments.isna().any():
        return None
    return make_clock(f"{name} (s)", (moments - moments.iloc[0]).dt.total_seconds().to_numpy())
