"""The onsets of one kind of event, from any file or array."""

import itertools
import math
import os
import re
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from molrec_dist.errors import InputError
from molrec_dist.io import containers, nwb
from molrec_dist.io.clock import is_time_name, seconds_of_stamp
from molrec_dist.io.events import lines, spacing
from molrec_dist.io.events.kinds import Doubles, Kind, Kinds, to_seconds, unit_in_seconds
from molrec_dist.io.events.nwb_lines import read_line
from molrec_dist.io.events.options import EventOptions
from molrec_dist.io.events.tables import kinds_in_table
from molrec_dist.io.formats import Format, detect_format
from molrec_dist.io.series import ReadOptions, pick_sheet
from molrec_dist.io.sheets import Sheet, sheet_of_grid
from molrec_dist.io.tables import Table, read_table, table_of_frame
from molrec_dist.jobs import urls
from molrec_dist.wording import mid_sentence, plural

_TIMES_SHOWN, _KINDS_SHOWN = 5, 30


def read_events(
    source: Any,
    options: EventOptions,
    *,
    rate: float | None = None,
    frame_times: Doubles | None = None,
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
) -> tuple[Doubles, str]:
    """The onsets of one kind of event in seconds on the recording's clock, and a sentence on them.

    `rate` and `frame_times` are the recording's. They place events that are counted in frames.
    """
    notes: list[str] = []
    if isinstance(source, str | os.PathLike):
        label = urls.normalise(source)
        kinds, notes = _read_kinds(label, options, ReadOptions(encoding=encoding, decimal=decimal))
    elif isinstance(source, pd.DataFrame):
        label = "the table"
        _refuse_header_row(label, options)
        kinds = kinds_in_table(table_of_frame(source), options)
    else:
        label, options = "the array of events", options.model_copy(update={"event": None})
        kinds = kinds_in_arrays(label, {"": np.asarray(source)}, options)
    name = choose_kind(label, kinds, options.event)
    kind, label = kinds[name], f"{label}, {name}".removesuffix(", ")
    require_usable(label, kind, options)
    seconds, unit = to_seconds(label, kind, options, rate, frame_times)
    clock = f", timed by `{kind.clock}`" * (kind.clock not in ("", name))
    times, note = _distinct(seconds, label, clock + unit + kind.how)
    return times, " ".join([note, *notes])


def read_event_times(
    source: Any, event: str | None = None, options: ReadOptions | None = None
) -> tuple[Doubles, str]:
    """`read_events`, where there is no recording and a name is all that needs saying."""
    text = options or ReadOptions()
    chosen = EventOptions(event=event)
    return read_events(source, chosen, encoding=text.encoding, decimal=text.decimal)


def choose_kind(label: str, kinds: Kinds, event: str | None) -> str:
    usable = [name for name, kind in kinds.items() if not kind.problem] or list(kinds)
    # Spreadsheets change the case of what people type.
    named = usable if event is None else [name for name in kinds if name == event]
    named = named or [name for name in kinds if name.casefold() == str(event).casefold()]
    if not named and list(kinds) == [""]:
        raise InputError(f"{label} holds times with no names. Leave out --event.")
    if len(named) == 1:
        return named[0]
    listed = sorted(kinds, key=lambda name: bool(kinds[name].problem))[:_KINDS_SHOWN]
    choices = ", ".join(
        name if kinds[name].problem else f"{name} ({len(kinds[name].onsets):,})" for name in listed
    )
    problem = "has several kinds of event" if event is None else f"has no event {event!r}"
    is_by_column = len({kind.clock for kind in kinds.values()} - {""}) > 1
    hint = " If one of those times the rows, give it as --event-column." * is_by_column
    raise InputError(f"{label} {problem}. Choose with --event: {choices}.{hint}")


def require_usable(label: str, kind: Kind, options: EventOptions) -> None:
    if kind.problem:
        raise InputError(f"{label} {kind.problem}")
    if options.event_threshold is not None and not kind.has_levels:
        raise InputError(f"{label} is no trigger line. Leave out --event-threshold.")
    if options.event_edge == "falling" and not kind.has_edges:
        raise InputError(
            f"{label} lists times, so has no edges. Leave out --event-edge; if the ends have a "
            "column, give it as --event-column."
        )


def _distinct(times: Doubles, label: str, how: str) -> tuple[Doubles, str]:
    """A trial that is counted twice would make noise look reliable."""
    known = times[np.isfinite(times)]
    if not len(known):
        raise InputError(f"There is no onset in {label}. Check --event, and the times.")
    distinct = pd.unique(known)
    if len(distinct) <= 2 and len(known) > 2 * len(distinct):
        raise InputError(
            f"{label} holds only the times {' and '.join(f'{each:g}' for each in distinct)}. "
            "Give the column of the events' times with --event-column."
        )
    left_out = {"with no time": len(times) - len(known), "repeated": len(known) - len(distinct)}
    remarks = "".join(f"; {count:,} {why} left out" for why, count in left_out.items() if count)
    first = ", ".join(f"{round(each, 4):.10g}" for each in distinct[:_TIMES_SHOWN])
    shown = f"{'The first' if len(distinct) > _TIMES_SHOWN else 'They'} are at {first} s."
    return (
        distinct,
        f"Read {plural(len(distinct), 'event')} from {mid_sentence(label)}{how}{remarks}. {shown}",
    )


def _read_kinds(url: str, options: EventOptions, text: ReadOptions) -> tuple[Kinds, list[str]]:
    kind = detect_format(url)
    if kind in ("text", "spreadsheet"):
        table = read_event_table(url, kind, options, text)
        return kinds_in_table(table, options), table.notes
    if kind == "folder":
        raise InputError(f"{url} is a folder. Give a table of events.")
    if kind == "hdf5" and nwb.is_nwb(url):
        _refuse_header_row(url, options)
        if options.event_column:
            raise InputError(f"{url} is NWB. Name a column of its trials with --event.")
        if options.event and (line := read_line(url, options)):
            return {options.event: line}, []
        return {name: Kind(times) for name, times in nwb.trial_times(url).items()}, []
    with containers.open_arrays(url, kind) as arrays:
        return kinds_in_arrays(url, arrays, options), []


def read_event_table(url: str, kind: Format, options: EventOptions, text: ReadOptions) -> Table:
    sheet = _stamps_as_seconds(pick_sheet(url, kind, text, None))
    try:
        table = read_table(sheet, decimal=text.decimal, header_row=options.event_header_row)
    except InputError as error:
        # The flags that it advises would apply to the recording.
        message = str(error).replace("--header-row", "--event-header-row")
        raise InputError(re.sub(r";[^;.]*--columns\.", ".", message)) from None
    return _with_units(table, sheet)


def _with_units(table: Table, sheet: Sheet) -> Table:
    """A row of units that leaves most columns empty is otherwise passed over."""
    for row, below in itertools.pairwise(sheet.head):
        units = {name.strip(): unit for name, unit in zip(row, below, strict=False)}
        if table.headers and set(table.names) <= {name.strip() for name in row}:
            found = [units.get(name, "") for name in table.names]
            found = ["" if at in table.texts else unit for at, unit in enumerate(found)]
            return replace(table, headers=[*table.headers, found])
    return table


def _refuse_header_row(label: str, options: EventOptions) -> None:
    if options.event_header_row is not None:
        raise InputError(
            f"{label} is neither text nor a spreadsheet. Leave out --event-header-row."
        )


def _stamps_as_seconds(sheet: Sheet) -> Sheet:
    rows = [row for row in sheet.head if any(row)]
    timed = sum(any(seconds_of_stamp(cell) is not None for cell in row) for row in rows)
    # Beside a column of numbers, stamps are more likely the time of day.
    if 2 * timed < len(rows) or sheet.holds_numbers:
        return sheet
    grid = [
        [cell if (seconds := seconds_of_stamp(cell)) is None else seconds for cell in row]
        for row in sheet.rows()
    ]
    return sheet_of_grid(sheet.label, grid)


def kinds_in_arrays(label: str, arrays: dict[str, Any], options: EventOptions) -> Kinds:
    """A line is timed by a vector as long as itself, if that is named as times are."""
    _refuse_header_row(label, options)
    sizes = {
        name: math.prod(array.shape)
        for name, array in arrays.items()
        if array.dtype.kind in "biuf" and math.prod(array.shape) == max(array.shape, default=1)
    }
    matrices = [name for name, each in arrays.items() if each.dtype.kind in "biuf"]
    matrices = [name for name in matrices if name not in sizes and math.prod(arrays[name].shape)]
    if matrices:
        # A lone number beside a matrix is its rate or its count.
        sizes = {name: size for name, size in sizes.items() if size > 1 or name == options.event}
    # Vectors of times come first, as a file may hold the recording too.
    asked = [name for name in matrices if name == options.event or not (sizes or options.event)]
    if timed_lines := {n: line for n in asked if (line := _timed_line(arrays[n], options))}:
        return timed_lines
    if not sizes or options.event in matrices:
        raise InputError(
            f"{label} holds no vector of numbers{f' as {options.event!r}' * bool(options.event)}. "
            "Give one time an event: of start and stop times, the starts alone. Or give one "
            "trigger line, alone or after a column of its times."
        )
    if options.event_column and options.event_column not in sizes:
        raise InputError(f"{label} has no vector {options.event_column!r} for --event-column.")

    def load(name: str) -> Doubles:
        lines.require_few_samples(f"{label}: {name or 'the vector'}", sizes[name])
        return containers.read_region(arrays[name]).astype(np.float64).ravel()

    timed = [name for name in sizes if is_time_name(name.rpartition("/")[2])]
    timed = [options.event_column] if options.event_column else timed
    kinds: Kinds = {}
    for name in [options.event] if options.event in sizes else sizes:
        values = load(name)
        clocks = [each for each in timed if sizes[each] == sizes[name] and each != name]
        kinds[name] = lines.vector_kind(values, "", options)
        if kinds[name].samples and len(clocks) == 1 and not options.event_rate:
            kinds[name] = lines.line_kind(values, load(clocks[0]), clocks[0], options)
    for clock in {kind.clock for kind in kinds.values()} & set(kinds) - {""}:
        kinds[clock] = replace(kinds[clock], problem="times a line. Choose that with --event.")
    return kinds


def _timed_line(matrix: Any, options: EventOptions) -> Kind | None:
    """None unless it is times and a line: two columns, or two rows, with the times first."""
    shape = matrix.shape
    if len(shape) != 2 or min(shape) != 2 or max(shape) < lines.FEWEST_SAMPLES:
        return None
    lines.require_few_samples("The trigger line", max(shape))
    both = containers.read_region(matrix).astype(np.float64)
    times, values = both if shape[0] == 2 else both.T
    # Times beside each trial's condition would be slower, and would change more often.
    is_sampled = spacing.is_steady(times) and spacing.mostly_repeats(values > values.mean())
    if not (is_sampled and spacing.is_dense(times, _longest_step(options))):
        return None
    return lines.line_kind(values, times, "", options) if lines.is_line(values) else None


def _longest_step(options: EventOptions) -> float:
    is_frames = options.event_unit == "frames"
    return 1.0 if is_frames else spacing.SLOWEST_FRAMES / unit_in_seconds("", options)
