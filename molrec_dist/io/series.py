"""Signals over time from any numeric file: which array, which way round, and at what rate."""

import contextlib
import dataclasses
import math
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import field_validator

from molrec_dist.errors import InputError
from molrec_dist.io import containers, orientation
from molrec_dist.io.clock import Clock, is_time_name, make_clock
from molrec_dist.io.formats import Format, detect_format
from molrec_dist.io.orientation import Shape
from molrec_dist.io.photometry import is_photometry_name
from molrec_dist.io.sheets import Sheet, read_delimited, read_workbook
from molrec_dist.io.table_signals import find_signals
from molrec_dist.io.tables import Table, read_table, table_of_frame
from molrec_dist.jobs import layout, urls
from molrec_dist.jobs.parameters import Parameters, option

_RATE_NAMES = {"rate", "fs", "fr", "fps", "framerate", "samplingrate", "samplerate", "imagingrate"}
_RATES_AGREE = 1.05
_LARGEST_LOADED_BYTES = 4 * 2**30


class ReadOptions(Parameters):
    """What settles an ambiguous file."""

    panel: ClassVar[str] = "Reading the file"

    variable: str | None = option(
        None,
        "The array or sheet, where several could be meant. The last parts of a path are enough.",
        shown="the only likely one, or one with a usual name such as spikes or handVel",
        metavar="NAME",
    )
    rate: float | None = option(
        None,
        "Samples a second. It outranks the file's own rate and time stamps.",
        gt=0,
        shown="the file's",
        metavar="HZ",
    )
    time_axis: Literal[0, 1] | None = option(
        None, "0 if each row is a time, 1 if each column is.", shown="found from the file"
    )
    encoding: str | None = option(
        None,
        "The encoding of text, if names come out misspelt.",
        shown="a byte-order mark's, UTF-8, then Windows-1252",
        metavar="NAME",
    )
    decimal: Literal[".", ","] | None = option(
        None,
        "The decimal mark, where 1,250 could be either.",
        shown="that of the first number that can be read in only one way",
    )
    header_row: int | None = option(
        None,
        "The row that names a table's columns, from 1 as in an editor. 0 if none does.",
        ge=0,
        lt=2**31,
        shown="the row above the first row of data",
        metavar="N",
    )
    columns: tuple[str, ...] | None = option(
        None,
        "The columns of a table to read, in that order: names, numbers from 1, or ranges such "
        "as 2-5. A recording keeps its column named like a time.",
        shown="every column of data",
        metavar="A,B",
        accepts=str | Sequence[str | int] | None,
    )
    transpose: bool = option(
        False,
        "Swap a table's rows and columns first, names and all. Empty rows and comments are "
        "dropped, and `columns` then picks rows.",
    )

    @field_validator("columns", mode="before")
    @classmethod
    def _list_columns(cls, given: Any) -> Any:
        if given is None:
            return None
        listed = given.split(",") if isinstance(given, str) else np.ravel(np.array(given, object))
        columns = tuple(str(each).strip() for each in listed)
        if not columns or not all(columns):
            raise ValueError("`columns` has an empty name. Give names or numbers, such as x,y.")
        return columns

    def for_reading(self) -> "ReadOptions":
        """These options alone, from a job's parameters that extend them."""
        return ReadOptions(**self.model_dump(include=set(ReadOptions.model_fields)))

    def require_no_table_options(self, label: str) -> None:
        """For an input that is no table, where they would silently do nothing."""
        if self.header_row is not None or self.columns or self.transpose:
            raise InputError(
                f"{label} is no table, so leave out --header-row, --columns and --transpose. "
                "--variable picks an array, and --time-axis says which way round it lies."
            )


@dataclass(frozen=True)
class Series:
    """`array` is still as the file has it, and perhaps on disk."""

    label: str
    array: Any
    time_axis: int
    names: list[str] | None = None
    rate: float | None = None
    clock: Clock | None = None
    notes: list[str] = field(default_factory=list)
    # The format and the array's name, where it came from a file of arrays.
    stored: tuple[Format, str] | None = None
    # False for each channel that Inscopix marks as rejected.
    is_accepted: np.ndarray | None = None
    # By name, where the file gives several that disagree. `rate` is then None.
    rival_rates: Mapping[str, float] = field(default_factory=dict)

    @property
    def frames(self) -> int:
        return self.array.shape[self.time_axis]

    @property
    def channels(self) -> int:
        return math.prod(self.array.shape) // self.frames

    def rate_hint(self) -> str:
        if self.rival_rates:
            rivals = (f"{rate:g} Hz by `{name}`" for name, rate in self.rival_rates.items())
            return f" Its parts disagree: {', '.join(rivals)}."
        if self.clock is None or (np.diff(self.clock.stamps) == 1).all():
            return ""
        step = np.median(np.diff(self.clock.stamps))
        return (
            f" Its stamps are {step:g} apart but have no unit: {1 / step:g} Hz if seconds, "
            f"{1000 / step:g} Hz if milliseconds."
        )

    def require_rate(self) -> float:
        return require_rate(self.label, self.rate, self.rate_hint())

    def load(self) -> np.ndarray:
        """Channel x frame, in memory."""
        if 8 * self.channels * self.frames > _LARGEST_LOADED_BYTES:
            raise InputError(
                f"{self.label} is {containers.describe_shape(self.array.shape)}, over the "
                f"{_LARGEST_LOADED_BYTES / 2**30:g} GiB that is loaded here. Save a part of it."
            )
        values = np.moveaxis(containers.read_region(self.array), self.time_axis, -1)
        return values.reshape(-1, self.frames)


@contextlib.contextmanager
def open_series(
    source: Any, options: ReadOptions, *, shape: Shape = "channels", flag: str = "--variable"
) -> Iterator[Series]:
    """Open a path, URL or array. `flag` is the one by which the user names the variable."""
    with contextlib.ExitStack() as stack:
        if isinstance(source, str | os.PathLike):
            url = urls.normalise(source)
            kind = detect_format(url)
            if kind == "folder":
                raise InputError(f"{url} is a folder, and no Zarr store. Give a file in it.")
            if kind in ("text", "spreadsheet"):
                table = read_table(
                    pick_sheet(url, kind, options, flag),
                    decimal=options.decimal,
                    header_row=options.header_row,
                    columns=options.columns,
                    also=_is_always_read,
                )
                series = _from_table(table, options, shape)
            else:
                options.require_no_table_options(url)
                arrays = stack.enter_context(containers.open_arrays(url, kind))
                series = _from_arrays(url, kind, arrays, options, shape, flag)
        else:
            series = _from_memory(source, options, shape)
        rate, notes = outrank_rate(series.rate, options.rate)
        clock = series.clock.at_rate(options.rate) if series.clock and not notes else None
        yield dataclasses.replace(series, rate=rate, clock=clock, notes=series.notes + notes)


def outrank_rate(stored: float | None, given: float | None) -> tuple[float | None, list[str]]:
    """The user's rate, else the file's. There is a note only if they differ."""
    if given is None or stored is None or math.isclose(stored, given, rel_tol=0.01):
        return given or stored, []
    return given, [f"The file's rate is {stored:g} Hz; {given:g} Hz is used instead, as asked."]


def require_rate(label: str, rate: float | None, hint: str) -> float:
    if rate is None:
        raise InputError(f"{label} does not say its rate.{hint} Give it with --rate HZ.")
    return rate


def pick_sheet(url: str, kind: Format, options: ReadOptions, flag: str | None) -> Sheet:
    sheet = _find_sheet(url, kind, options, flag)
    return sheet.transposed() if options.transpose else sheet


def _find_sheet(url: str, kind: Format, options: ReadOptions, flag: str | None) -> Sheet:
    if kind == "text":
        return read_delimited(url, encoding=options.encoding, decimal=options.decimal)
    sheets = read_workbook(url)
    if options.variable in sheets:
        return sheets[options.variable]
    found = [name for name, sheet in sheets.items() if sheet.holds_numbers]
    if options.variable is None and len(found) == 1:
        return sheets[found[0]]
    if not found:
        raise InputError(f"{url} has no sheet with a table of numbers.")
    fix = f"Choose one with {flag}" if flag else "Save the right one as a file of its own"
    raise InputError(f"{url} has several sheets of numbers. {fix}: {', '.join(found)}.")


def _is_always_read(name: str) -> bool:
    """Choosing some cells with `columns` must not lose their clock."""
    return is_time_name(name) or is_photometry_name(name)


def _from_table(table: Table, options: ReadOptions, shape: Shape) -> Series:
    found = find_signals(table, options.time_axis, shape)
    rate = found.clock.rate if found.clock else None
    return Series(table.label, rate=rate, **found._asdict())


def _from_arrays(
    url: str, kind: Format, arrays: Mapping[str, Any], options: ReadOptions, shape: Shape, flag: str
) -> Series:
    name = _choose_array(url, arrays, options.variable, shape, flag)
    array, label = arrays[name], f"{url}, {name}" if name else url
    folder = name.rpartition("/")[0]
    beside = {
        other.rpartition("/")[2]: each
        for other, each in arrays.items()
        if other.rpartition("/")[0] == folder and other != name
    }
    clocks = {
        math.prod(each.shape): clock
        for other, each in beside.items()
        if is_time_name(other)
        and math.prod(each.shape) == max(each.shape, default=0) in array.shape
        and (clock := make_clock(other, containers.read_region(each).ravel()))
    }
    timed = [axis for axis, length in enumerate(array.shape) if length in clocks]
    known = (options.time_axis, orientation.axis_by_name(array), *timed[: len(timed) == 1])
    stated = next((axis for axis in known if axis is not None), None)
    usual = len(array.shape) - 1 if name == containers.ONLY else None
    notes: list[str] = []
    axis = orientation.find_time_axis(label, array, stated, usual, shape, notes)
    clock = clocks.get(array.shape[axis])
    root_attrs = (layout.read_attrs(url) or {}) if kind == "zarr" else {}
    stated_rates = {
        other: hertz for other, each in beside.items() if (hertz := _stated_rate({other: each}))
    }
    clock_rate = clock.rate if clock else None
    rivals = _if_rivals(stated_rates | ({clock.name: clock_rate} if clock and clock_rate else {}))
    if rivals:
        rate = clock_rate if options.rate else None
    else:
        rate = _stated_rate(getattr(array, "attrs", {}), stated_rates, root_attrs)
        rate = rate or clock_rate or _only_rate_anywhere(arrays)
    names = _zarr_names(url, folder, array, axis) if kind == "zarr" else None
    return Series(label, array, axis, names, rate, clock, notes, (kind, name), rival_rates=rivals)


def _if_rivals(rates: dict[str, float]) -> dict[str, float]:
    """Empty if they agree. A file often holds the rate of a digitiser beside that of the camera."""
    return rates if rates and max(rates.values()) >= _RATES_AGREE * min(rates.values()) else {}


def _only_rate_anywhere(arrays: Mapping[str, Any]) -> float | None:
    """As in CaImAn's params/data/fr, so long as the file gives no other."""
    found = {_stated_rate({name.rpartition("/")[2]: each}) for name, each in arrays.items()}
    rates = list(filter(None, found))
    return rates[0] if len(rates) == 1 else None


def _zarr_names(url: str, folder: str, array: Any, time_axis: int) -> list[str] | None:
    """The coordinate that xarray stores for the other axis."""
    dims = orientation.dimension_names(array)
    other = dims[0 if time_axis else -1] if len(dims) > 1 else None
    if other not in urls.list_names(urls.join(url, folder)):
        return None
    with containers.open_array(url, "zarr", f"{folder}/{other}") as names:
        return [str(name) for name in names[...].tolist()]


def _is_clock(name: str, lengths: tuple[int, ...]) -> bool:
    return is_time_name(name.rpartition("/")[2]) and math.prod(lengths) == max(lengths, default=0)


def _choose_array(
    url: str, arrays: Mapping[str, Any], variable: str | None, shape: Shape, flag: str
) -> str:
    def fits(name: str, lengths: tuple[int, ...]) -> bool:
        return not _is_clock(name, lengths) and orientation.could_be(shape, lengths)

    if variable is None:
        lengths_of_clocks = {
            max(array.shape, default=1)
            for name, array in arrays.items()
            if _is_clock(name, array.shape)
        } - {1}
        likely = [name for name, array in arrays.items() if fits(name, array.shape)]
        named = [name for name in likely if orientation.is_named_like(shape, name)]
        matrices = [name for name in likely if sorted((1, *arrays[name].shape))[-2] > 1]
        timed = [name for name in likely if set(arrays[name].shape) & lengths_of_clocks]
        for found in (named, timed, matrices):
            if len(found) == 1:
                return found[0]
    return containers.choose(arrays, variable, fits=fits, label=url, flag=flag)


def _stated_rate(*places: Mapping[str, Any]) -> float | None:
    for place in places:
        for name in place:
            if name.lower().replace("_", "") in _RATE_NAMES:
                value = place[name]
                if math.prod(getattr(value, "shape", ())) == 1:
                    number = np.asarray(value[...] if hasattr(value, "shape") else value).ravel()
                    if number.dtype.kind in "iuf" and len(number) == 1 and 0 < number[0] < np.inf:
                        return float(number[0])
    return None


def _from_memory(source: Any, options: ReadOptions, shape: Shape) -> Series:
    if isinstance(source, xr.Dataset):
        raise InputError("That is a whole dataset. Give one of its variables: dataset[NAME].")
    if isinstance(source, pd.DataFrame):
        frame = source.T if options.transpose else source
        return _from_table(table_of_frame(frame, options.columns, _is_always_read), options, shape)
    options.require_no_table_options("The array")
    if isinstance(source, np.ma.MaskedArray):
        source = np.ma.filled(source.astype(np.result_type(source.dtype, np.float32)), np.nan)
    try:
        array = source if hasattr(source, "dtype") else np.asarray(source)
    except ValueError:
        raise InputError("The rows differ in length. Pad them with NaN.") from None
    if array.dtype.kind not in "biuf":
        raise InputError(f"The array holds {array.dtype} values. Give real numbers.")
    stated = orientation.axis_by_name(array) if options.time_axis is None else options.time_axis
    notes: list[str] = []
    axis = orientation.find_time_axis(
        "The array", array, stated, len(array.shape) - 1, shape, notes
    )
    names = None
    if isinstance(source, xr.DataArray) and source.ndim == 2:
        names = [str(name) for name in source[source.dims[1 - axis]].to_numpy()]
    return Series("The array", array, axis, names, _stated_rate(getattr(source, "attrs", {})))
