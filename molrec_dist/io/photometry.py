"""Fibre photometry in which LEDs take turns, a row each, as Neurophotometrics writes it."""

import dataclasses
import re

import numpy as np

from molrec_dist.errors import InputError
from molrec_dist.io.clock import is_index_name, is_time_name
from molrec_dist.io.tables import Table
from molrec_dist.wording import plural

_STATE = re.compile(r"led[ _.]?state|flags", re.IGNORECASE)
_COUNTER = re.compile(r"frame[ _.]?counter", re.IGNORECASE)
_DIGITAL_LINE = re.compile(r"stimulation|(in|out)put ?\d", re.IGNORECASE)
# The three lowest bits are the LEDs. The others are digital inputs and outputs.
_LED_BITS = 0b111
_LED_NAMES = {1: "415nm", 2: "470nm", 4: "560nm", 6: "470+560nm"}
# Other rigs write the wavelength itself.
_WAVELENGTHS = (405, 410, 415, 465, 470, 473, 488, 560, 561, 565)
# Past this a gap is a pause, which stays in the time stamps and is not padded.
_MOST_DROPPED_CYCLES = 100


def is_photometry_name(name: str) -> bool:
    """Of a column without which the rows cannot be sorted by LED."""
    return bool(_STATE.fullmatch(name) or _COUNTER.fullmatch(name))


def separate_leds(table: Table) -> Table:
    """With a row for each cycle, and a column for each region and LED. Others pass unchanged."""
    names = table.names
    state = next((at for at in table.examined if _holds_states(table, at)), None)
    if state is None:
        return table
    clocks = [at for at in table.examined if is_time_name(names[at]) and at not in table.texts]
    counter = next((at for at in table.examined if _COUNTER.fullmatch(names[at])), None)
    regions = [
        at
        for at, name in enumerate(names)
        if at not in (state, counter, *clocks, *table.texts)
        and name
        and not is_index_name(name)
        and (table.is_chosen or not _DIGITAL_LINE.fullmatch(name))
    ]
    codes = np.nan_to_num(table.values[:, state]).astype(np.int64)
    leds = codes if np.isin(codes[1:], _WAVELENGTHS).all() else codes & _LED_BITS
    if 2 * np.count_nonzero(np.diff(leds[1:])) < max(len(leds) - 2, 1):
        return _without_states(table, state, leds, regions)

    order = _order_of_leds(table.label, names[state], leds)
    rows = np.flatnonzero(np.isin(leds, order))
    pacer = next(iter(clocks), None) if counter is None else counter
    slots = _slots(leds[rows], order, None if pacer is None else table.values[rows, pacer])
    cycles = (slots[-1] + 1) // len(order)
    grid = np.full(((cycles + 1) * len(order), len(regions)), np.nan)
    grid[slots] = table.values[:, regions][rows]
    by_led = grid.reshape(cycles + 1, len(order), -1)[:cycles, np.argsort(order)]
    labels = _name_leds(sorted(order))
    starts = np.arange(cycles) * len(order)
    stamps = [_stamps(starts, slots, table.values[rows, at]) for at in clocks]
    header = [names[at] for at in clocks]
    header += [f"{names[at]}_{label}" for at in regions for label in labels]

    notes = [
        f"`{names[state]}` shows {len(order)} LEDs in turn ({', '.join(labels)}), so each region "
        "gives a channel for each, with one frame a cycle, stamped when the cycle begins."
    ]
    if unused := len(leds) - int((starts[-1] + len(order) > slots).sum()):
        notes.append(
            f"Skipped {plural(unused, 'row')} outside the cycles, such as the first or last."
        )
    if dropped := slots[-1] + 1 - len(slots):
        notes.append(f"{plural(dropped, 'dropped frame is', 'dropped frames are')} NaN.")
    if aside := [name for at, name in enumerate(names) if at not in (*regions, *clocks)]:
        notes.append(f"Not taken as channels: {', '.join(filter(None, aside))}.")
    values = np.column_stack([*stamps, by_led.transpose(0, 2, 1).reshape(cycles, -1)])
    return Table(table.label, [header], values, {}, table.notes + notes, is_chosen=True)


def _holds_states(table: Table, column: int) -> bool:
    if not _STATE.fullmatch(table.names[column]) or column in table.texts:
        return False
    codes = np.nan_to_num(table.values[:, column])
    return bool(((codes == codes.round()) & (np.abs(codes) < 2**31)).all())


def _without_states(table: Table, state: int, leds: np.ndarray, regions: list[int]) -> Table:
    """Of a recording whose LEDs do not take turns."""
    aside = [
        at
        for at, name in enumerate(table.names)
        if at == state or (at not in regions and _DIGITAL_LINE.fullmatch(name))
    ]
    kept = [at for at in range(len(table.names)) if at not in aside]
    notes = [f"Not taken as channels: {', '.join(table.names[at] for at in aside)}."]
    first = int(len(leds) > 1 and leds[0] in (0, _LED_BITS) and leds[0] not in leds[1:])
    notes += ["Skipped the first row, in which the LEDs start up."] * first
    return dataclasses.replace(
        table,
        headers=[[header[at] for at in kept] for header in table.headers],
        values=table.values[first:, kept],
        texts={kept.index(at): text.iloc[first:] for at, text in table.texts.items()},
        notes=table.notes + notes,
        numeric_names=None,
        # The rig's own counter is there, so no region is taken for one.
        is_chosen=table.is_chosen or any(map(_COUNTER.fullmatch, table.names)),
    )


def _order_of_leds(label: str, name: str, leds: np.ndarray) -> list[int]:
    """From the first that is lit. A rare state, such as that of the first row, is none of them."""
    found, counts = np.unique(leds, return_counts=True)
    common = found[counts > max(1, counts.max() / 10)]
    lit = leds[np.isin(leds, common)]
    order = lit[:1].tolist()
    for _ in common[1:]:
        order.append(int(np.bincount(lit[1:][lit[:-1] == order[-1]], minlength=1).argmax()))
    if len(set(order)) == len(common) > 1:
        places = _places(lit, order)
        if np.mean(np.diff(places) % len(order) == 1) > 0.8:
            return order
    raise InputError(
        f"{label}: `{name}` changes from row to row ({', '.join(map(str, leds[:12]))}, ...), but "
        "not as LEDs that each take one turn. Save the rows of each LED as a file of their own."
    )


def _places(leds: np.ndarray, order: list[int]) -> np.ndarray:
    return (leds[:, np.newaxis] == order).argmax(axis=1)


def _slots(leds: np.ndarray, order: list[int], pace: np.ndarray | None) -> np.ndarray:
    """Which frame of the camera each row is. Only a counter or clock shows a whole cycle lost."""
    steps = (np.diff(_places(leds, order)) - 1) % len(order) + 1
    if pace is not None and np.isfinite(pace).all():
        # Over a cycle, since LEDs that share a stamp or last unequally make single steps uneven.
        cycle = np.median(pace[len(order) :] - pace[: -len(order)])
        if cycle > 0:
            lost = np.floor(np.diff(pace) / cycle - steps / len(order) + 0.25).clip(0)
            steps += len(order) * np.where(lost > _MOST_DROPPED_CYCLES, 0, lost).astype(np.int64)
    return np.concatenate([[0], np.cumsum(steps)])


def _stamps(starts: np.ndarray, slots: np.ndarray, times: np.ndarray) -> np.ndarray:
    slots, times = slots[np.isfinite(times)], times[np.isfinite(times)]
    if len(times) < 2:
        return starts * np.nan
    # Where the first or last stamps are missing, the clock runs on at its usual pace.
    beyond = starts - starts.clip(slots[0], slots[-1])
    return np.interp(starts, slots, times) + beyond * np.median(np.diff(times) / np.diff(slots))


def _name_leds(leds: list[int]) -> list[str]:
    if set(leds) <= set(_LED_NAMES):
        return [_LED_NAMES[led] for led in leds]
    return [f"{led}nm" if led in _WAVELENGTHS else f"led{led}" for led in leds]
