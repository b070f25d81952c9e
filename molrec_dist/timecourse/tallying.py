"""Count every read, on the workers: first some of each control, to learn how, and then all."""

import contextlib
import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
import pydantic

from molrec_dist.errors import InputError
from molrec_dist.jobs.analysis import Request
from molrec_dist.timecourse import constants
from molrec_dist.timecourse.counts import CODES, Counts, Doubles, Integers, Slots, add_reads
from molrec_dist.timecourse.options import TimecourseParameters
from molrec_dist.timecourse.sources import Part, Reads, open_reads

MOST_SAMPLES, LONGEST_READ = 20_000, 2_000_000
CONTROLS = ("low", "high")
# The bases of each control from which scores and slots are chosen.
_LEARNT_BASES = 12_000_000
_MOST_CLASSES, _MOST_BINS, _MOST_SLOTS = 20, 96, 768
# A pair's frequency is drawn towards that of its second base alone, as if by so many bases.
_PULL = 100.0
# A read within this share of the reference's end has reached it.
_AT_THE_END = 0.02


class Design(pydantic.BaseModel, frozen=True):
    """How reads are counted, from the controls."""

    edges: tuple[int, ...]
    bins: tuple[int, ...]
    # For each class, lengths that stand for its reads.
    lengths: tuple[tuple[int, ...], ...]
    # Whether most reads reach the reference's end. Only those are used, or else only the others.
    is_full_length: bool
    # The high control's speed over the low's, and the standard error of its log.
    speed_ratio: tuple[float, float]

    @property
    def slots(self) -> Slots:
        return Slots(self.edges, self.bins)


class Tally(NamedTuple):
    design: Design
    # Control x sum, and sample x sum.
    controls: Doubles
    samples: Doubles
    names: list[str]
    notes: list[str]


def tally(request: Request[TimecourseParameters]) -> Tally:
    """With no input `reads`, only the controls."""
    for name in CONTROLS:
        if name not in request.inputs:
            raise InputError(f"Give --{name}: reads written with the signal {name} throughout.")
    controls = [open_reads(request, name) for name in CONTROLS]
    design, scores = _learn(controls)
    reads = open_reads(request, "reads") if "reads" in request.inputs else Reads([], None, [])
    if len({each.length is None for each in (*controls, reads) if each.parts}) > 1:
        raise InputError("Some of these are error calls and some are bases. Give --reference.")
    parts = [(at, part) for at, each in enumerate([*controls, reads]) for part in each.parts]
    errands = [functools.partial(_count, part, scores, design.slots) for _, part in parts]
    found: list[dict[str, Doubles]] = [{}, {}, {}]
    for at, rows in _in_order(request, errands):
        mine = found[parts[at][0]]
        for name, row in rows.items():
            mine[name] = mine[name] + row if name in mine else row
        _require_few(len(mine))
    both = np.array([sum(each.values()) for each in found[:2]])
    require_contrast(*(Counts(row, design.slots) for row in both))
    samples, notes = found[2], list(reads.notes)
    if "" in samples:
        notes.append(f"{Counts(samples.pop(''), design.slots).reads:,.0f} reads have no sample.")
    if reads.parts and not samples:
        raise InputError(
            f"{request.inputs['reads']} holds no read that has a sample. Check the files, or "
            "choose another --cell-from."
        )
    return Tally(design, both, np.array(list(samples.values())), list(samples), notes)


def require_contrast(low: Counts, high: Counts) -> None:
    error = (low.variance / max(low.total, 1) + high.variance / max(high.total, 1)) ** 0.5
    if (contrast := (high.mean - low.mean) / error) < constants.LEAST_CONTRAST:
        raise InputError(
            f"The controls do not differ enough to read a signal by: {max(contrast, 0):.1f} "
            f"standard errors, where {constants.LEAST_CONTRAST:g} are needed. Check that --low and "
            "--high are of different conditions, give more of their reads, or give --reference if "
            "the signal is in the errors."
        )


def _in_order(
    request: Request[TimecourseParameters], errands: list[functools.partial[dict[str, Doubles]]]
) -> Iterator[tuple[int, dict[str, Doubles]]]:
    """So that sums do not depend on which worker ends first."""
    early, wanted = {}, 0
    with contextlib.closing(request.spread(errands, None)) as outcomes:
        for at, rows in outcomes:
            early[at] = rows
            while wanted in early:
                yield wanted, early.pop(wanted)
                wanted += 1


def _require_few(samples: int) -> None:
    if samples > MOST_SAMPLES:
        raise InputError(
            f"The reads are of over {MOST_SAMPLES:,} samples, the most that one job takes. Check "
            "--cell-from, or give a --cell-table of the real cells."
        )


def _count(part: Part, scores: Doubles, slots: Slots) -> dict[str, Doubles]:
    numbers, rows, done = dict[str, int](), np.zeros((1, slots.width)), 0
    for block in part():
        if isinstance(block.samples, str):
            codes, names = np.zeros(len(block.lengths), np.int64), [block.samples]
        else:
            codes, unique = pd.factorize(np.array(block.samples, object))
            names = unique.tolist()
        samples = np.array([numbers.setdefault(name, len(numbers)) for name in names], np.int64)
        _require_few(len(numbers))
        if len(numbers) > len(rows):
            rows = np.pad(rows, ((0, 2 * len(numbers) - len(rows)), (0, 0)))
        add_reads(block.codes, block.lengths, samples[codes], done, scores, slots, rows)
        done += len(block.lengths)
    return {name: rows[number].copy() for name, number in numbers.items()}


def _learn(controls: list[Reads]) -> tuple[Design, Doubles]:
    (low, low_lengths), (high, high_lengths) = map(_look_at, controls, CONTROLS)
    # Each half is scored by what the other shows. Otherwise chance differences between the
    # controls would count as signal in them, though not in a sample.
    scores = np.log(_chances(high) / _chances(low))[::-1].copy()
    # The mean scores differ by about the variance of one.
    apart = abs(float(((high / high.sum() - low / low.sum()) * scores).sum()))
    contrast = apart / (1 / low.sum() + 1 / high.sum())
    return _design([low_lengths, high_lengths], controls[0].length, contrast), scores


def _look_at(reads: Reads, name: str) -> tuple[Doubles, Integers]:
    """The pairs of bases, as parity x previous code x base, and the lengths of the first reads."""
    slots, nothing = Slots((1, LONGEST_READ + 1), (1,)), np.zeros((2, CODES, CODES - 1))
    rows, lengths, bases = np.zeros((2, slots.width)), [np.empty(0, np.int64)], 0
    for part in reads.parts:
        done = 0
        for block in part() if bases < _LEARNT_BASES else ():
            parity = (done + np.arange(len(block.lengths))) % 2
            add_reads(block.codes, block.lengths, parity, done, nothing, slots, rows)
            lengths.append(block.lengths[(block.lengths > 0) & (block.lengths <= LONGEST_READ)])
            done, bases = done + len(parity), bases + len(block.codes)
            if bases >= _LEARNT_BASES:
                break
    pairs, found = np.array([Counts(row, slots).pairs for row in rows]), np.concatenate(lengths)
    if len(found) < 2 * constants.FEWEST_IN_A_CLASS or not pairs.any(axis=(1, 2)).all():
        raise InputError(
            f"The {name} control has {len(found):,} usable reads, and at least "
            f"{2 * constants.FEWEST_IN_A_CLASS} are needed. Give more, or lower --min-quality."
        )
    return pairs, found


def _chances(pairs: Doubles) -> Doubles:
    alone = pairs.sum(axis=1, keepdims=True) + 0.5
    pulled = pairs + _PULL * alone / alone.sum(axis=2, keepdims=True)
    return np.asarray(pulled / pulled.sum(axis=2, keepdims=True))


def _design(lengths: list[Integers], reference: int | None, contrast: float) -> Design:
    """`contrast` is the square of the standard errors between the controls."""
    end = LONGEST_READ + 1 if reference is None else int(np.ceil((1 - _AT_THE_END) * reference))
    shares = [np.mean(each >= end) for each in lengths]
    is_full_length = bool(max(shares) >= 0.5)
    middle = np.median if max(shares) else np.mean
    ratio = 1.0 if is_full_length else float(middle(lengths[1]) / middle(lengths[0]))
    doubt = (
        0.0 if is_full_length else sum((e.std() / e.mean()) ** 2 / len(e) for e in lengths) ** 0.5
    )
    used = [np.sort(each[(each >= end) == is_full_length]) for each in lengths]
    pooled = np.sort(np.concatenate(used))
    slots = min(max(contrast / constants.CONTRAST_A_SLOT, 12), _MOST_SLOTS)
    fine = min(float(np.median(pooled)), _MOST_BINS, 1.5 * slots**0.5 + slots / 12)
    classes = 1 if is_full_length else min(max(round(slots / fine), 2), _MOST_CLASSES)
    edges = _edges(pooled, used, classes, (end, LONGEST_READ + 1) if is_full_length else (1, end))
    members = np.split(pooled, np.searchsorted(pooled, edges[1:-1]))
    typical = [np.quantile(each, (np.arange(9) + 0.5) / 9, method="nearest") for each in members]
    return Design(
        edges=edges,
        bins=tuple(int(max(min(each[4], slots / len(typical), _MOST_BINS), 1)) for each in typical),
        lengths=tuple(tuple(each.tolist()) for each in typical),
        is_full_length=is_full_length,
        speed_ratio=(ratio, doubt),
    )


def _edges(
    pooled: Integers, each: list[Integers], classes: int, ends: tuple[int, int]
) -> tuple[int, ...]:
    """Classes of about as many bases, but none with too few reads of either control."""

    def has_enough(start: int, stop: int) -> bool:
        return all(
            np.ptp(np.searchsorted(one, [start, stop])) >= constants.FEWEST_IN_A_CLASS
            for one in each
        )

    if not has_enough(*ends):
        raise InputError(
            "One control's reads reach the end of the reference and the other's do not, so they "
            "cannot be compared. Use a longer reference, or a shorter recording."
        )
    bases, edges = pooled.cumsum(), [ends[0]]
    for edge in pooled[
        np.searchsorted(bases, bases[-1] * np.arange(1, classes) / classes)
    ].tolist():
        if has_enough(edges[-1], edge) and has_enough(edge, ends[1]):
            edges.append(edge)
    return (*edges, ends[1])
