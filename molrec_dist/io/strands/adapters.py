"""Where the polymerase's strand ends in a read, and the sequencer's adapter or barcode begins.

An adapter laid on the reference is wrong at 3 bases in 4, and a burst at up to 1 in 2, so one read
hardly tells where one gives way to the other. A run's reads together do: they show how long its
adapters are, if it has any, and whether its strands tend to end in a burst. That is the prior for
each read's *overhang*, the bases at one end that are not the strand's. The adapters' sequence is
never needed, so barcodes and UMIs are treated alike.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from molrec_dist.io.strands.comparison import Calls, Piece, Placement, calls_of
from molrec_dist.io.strands.comparison_kernels import weigh_calls

# Overhangs from this length on share one probability, spread over `_LONG_SPREAD` lengths.
LONGEST_OVERHANG, _LONG_SPREAD = 400, 2000
# A strand's end is sought from this far inside its alignment's end, to this far beyond it.
_INSIDE, _BEYOND = 500, 200
# A strand is this many times likelier to end with the reference than at any other one position.
_WHOLE_COPY_ODDS = 1000
# A base is called if it is the strand's with this probability. A false burst is the worse fault.
_SURE_ENOUGH = 0.75
# The aligner finds gaps as if they were at least this common.
_LEAST_GAP_RATE = 0.005
# Before any read is seen: the chance of no overhang, and how many reads that belief is worth.
_BARE_CHANCE, _PRIOR_READS = 0.97, 3.0
# A sequencer's indels blur an adapter's length by about this many bases. A length that far more
# than `_SHARP_READS` reads have is taken to be exact.
_BLUR, _SHARP_READS = 6.0, 5.0
_ROUNDS = 30
# Shorter overhangs are mostly bases of low quality.
_WORTH_TELLING = 10
# Strands that stop together may all end in a burst, of about one of these lengths. A model that
# could not learn that would take it for an adapter.
_BURST_LENGTHS, _BURST_SPREAD, _LONGEST_BURST = np.array([15, 22, 33, 50, 75, 110, 165]), 0.2, 250
_BURST_CHANCE = 0.15

Chances = NDArray[np.float64]


def _burst_shapes() -> Chances:
    """Kind x length. The first kind is no burst, beyond those that come and go anywhere."""
    logs = np.log(np.arange(1, _LONGEST_BURST) / _BURST_LENGTHS[:, np.newaxis])
    shapes = np.pad(np.exp(-0.5 * (logs / _BURST_SPREAD) ** 2), ((1, 0), (1, 0)))
    shapes[0, 0] = 1
    return shapes / shapes.sum(axis=1, keepdims=True)


_BURST_SHAPES = _burst_shapes()


class EndPrior(NamedTuple):
    # For a read's start and its end, as sequenced: the probability of each length of overhang.
    overhangs: Chances
    # That of each of `_BURST_SHAPES`.
    bursts: Chances

    @classmethod
    def assumed(cls) -> "EndPrior":
        lengths = np.full(LONGEST_OVERHANG + 1, 0.8 * (1 - _BARE_CHANCE) / (LONGEST_OVERHANG - 1))
        lengths[0], lengths[-1] = _BARE_CHANCE, 0.2 * (1 - _BARE_CHANCE)
        bursts = np.full(len(_BURST_SHAPES), _BURST_CHANCE / len(_BURST_LENGTHS))
        bursts[0] = 1 - _BURST_CHANCE
        return cls(np.stack([lengths, lengths]), bursts)

    @property
    def has_adapters(self) -> bool:
        return bool(self.overhangs[:, 0].min() < _BARE_CHANCE)


class _End(NamedTuple):
    """One end of a placed read, from the inside outward."""

    # The alignment's last calls, and those that would follow with no gap.
    calls: Calls
    aligned: int
    # For keeping 0, 1, 2, ... of the calls: the overhang, and the two results of `weigh_calls`.
    overhang: NDArray[np.int64]
    evidence: NDArray[np.float64]
    as_burst: NDArray[np.float64]
    # The log prior of each such end, beyond that of its overhang.
    preference: NDArray[np.float64]

    def likelihoods(self, bursts: Chances) -> NDArray[np.float64]:
        """For each row of chances of a last burst's length, and each end; to a common factor."""
        onset = self.evidence - self.as_burst
        onset = np.exp(onset - onset.max())
        summed = np.array([np.convolve(onset, row)[: len(onset)] for row in bursts])
        with np.errstate(divide="ignore"):
            logs = np.log(summed) + self.as_burst + self.preference
        return np.exp(logs - logs.max())


def learn_prior(placements: Sequence[tuple[Placement, bool]]) -> EndPrior:
    """By expectation-maximisation, from reads and whether a mapper had flipped each."""
    count = len(placements)
    # Side x read x kind of burst x overhang.
    table = np.zeros((2, count, len(_BURST_SHAPES), LONGEST_OVERHANG + 1))
    for row, (placement, flipped) in enumerate(placements):
        for is_last in (False, True):
            side = int(is_last ^ placement.turned ^ flipped)
            if _is_flush(placement, is_last):
                table[side, row, :, 0] = 1
                continue
            end = _end(placement, is_last)
            for kind, likelihood in enumerate(end.likelihoods(_BURST_SHAPES)):
                table[side, row, kind] = np.bincount(end.overhang, likelihood, table.shape[-1])
    lengths = np.arange(1, LONGEST_OVERHANG)
    blur = np.exp(-0.5 * ((lengths[:, np.newaxis] - lengths) / _BLUR) ** 2)
    is_near = blur > 0.01
    blur /= blur.sum(axis=1, keepdims=True)
    prior = assumed = EndPrior.assumed()
    for _ in range(_ROUNDS):
        by_length = (prior.bursts @ table) * prior.overhangs[:, np.newaxis]
        by_kind = np.einsum("srkl,sl->srk", table, prior.overhangs) * prior.bursts
        totals = by_kind.sum(axis=2, keepdims=True)
        reads, kinds = (by_length / totals).sum(axis=1), (by_kind / totals).sum(axis=(0, 1))
        # One read is no evidence about itself, so a length counts only as far as others share it.
        reads[:, 1:-1] *= 1 - 1 / np.maximum(reads[:, 1:-1] @ is_near, 1)
        loose = reads[:, 1:-1] * _SHARP_READS / (reads[:, 1:-1] + _SHARP_READS)
        reads[:, 1:-1] += loose @ blur - loose
        reads += _PRIOR_READS * assumed.overhangs
        kinds += _PRIOR_READS * assumed.bursts
        prior = EndPrior(reads / reads.sum(axis=1, keepdims=True), kinds / kinds.sum())
    return prior


def describe_overhangs(prior: EndPrior) -> list[str]:
    found = []
    for verb, chances in zip(("begin", "end"), prior.overhangs, strict=True):
        if (share := chances[_WORTH_TELLING:].sum()) > 0.25:
            below = chances[_WORTH_TELLING:].cumsum()
            median = _WORTH_TELLING + int(np.searchsorted(below, share / 2))
            size = f"{'over' if median >= LONGEST_OVERHANG else 'about'} {median}"
            found.append(f"{'most' if share > 0.5 else 'some'} reads {verb} with {size} bases")
    if not found:
        return []
    return [f"Adapters or barcodes are not counted as errors: {', and '.join(found)} of them."]


def write_calls(placement: Placement, flipped: bool, prior: EndPrior, calls: Calls) -> None:
    """Write the calls of the bases that are the strand's own."""
    for piece in placement.pieces:
        calls[piece.box.start : piece.box.stop] = piece.calls
    first, last = _outer_piece(placement, False).box, _outer_piece(placement, True).box
    start, stop = first.start, last.stop
    for is_last in (False, True):
        if _is_flush(placement, is_last):
            continue
        end = _end(placement, is_last)
        overhangs = prior.overhangs[int(is_last ^ placement.turned ^ flipped)]
        (likelihood,) = end.likelihoods(prior.bursts[np.newaxis] @ _BURST_SHAPES)
        shorter = (likelihood * overhangs[end.overhang]).cumsum()
        kept = int(np.searchsorted(shorter, (1 - _SURE_ENOUGH) * shorter[-1]))
        added = end.calls[end.aligned : kept]
        if is_last:
            calls[last.stop : last.stop + len(added)] = added
            stop += kept - end.aligned
        else:
            calls[first.start - len(added) : first.start] = added[::-1]
            start -= kept - end.aligned
    calls[first.start : max(start, first.start)] = calls[max(stop, 0) : last.stop] = -1


def _outer_piece(placement: Placement, is_last: bool) -> Piece:
    return (max if is_last else min)(placement.pieces, key=lambda piece: piece.box.start)


def _is_flush(placement: Placement, is_last: bool) -> bool:
    """Whether read and reference end together, which leaves nothing to weigh."""
    piece = _outer_piece(placement, is_last)
    if is_last:
        rest = len(placement.read) - piece.box.read_stop, len(placement.reference) - piece.box.stop
    else:
        rest = piece.box.read_start, piece.box.start
    return not any(rest)


def _end(placement: Placement, is_last: bool) -> _End:
    piece = _outer_piece(placement, is_last)
    read, reference, box = placement.read, placement.reference, piece.box
    used = np.ones(len(piece.calls), np.int32) if piece.used is None else piece.used
    if is_last:
        calls, used = piece.calls[-_INSIDE:], used[-_INSIDE:]
        read, reference = read[box.read_stop :], reference[box.stop :]
    else:
        calls, used = piece.calls[:_INSIDE][::-1], used[:_INSIDE][::-1]
        read, reference = read[: box.read_start][::-1], reference[: box.start][::-1]
    aligned, beyond = len(calls), min(len(read), len(reference), _BEYOND)
    calls = np.concatenate([calls, calls_of(read[:beyond], reference[:beyond])])
    used = np.concatenate([used, np.ones(beyond, np.int32)])
    evidence, as_burst, preference = np.zeros((3, len(calls) + 1))
    gap_rate = max(piece.gaps / len(piece.calls), _LEAST_GAP_RATE)
    weigh_calls(calls, used, gap_rate, evidence, as_burst)
    if beyond == len(reference):
        preference[-1] = math.log(_WHOLE_COPY_ODDS)
    overhang = len(read) - beyond + np.append(used[::-1].cumsum()[::-1], 0)
    preference[overhang >= LONGEST_OVERHANG] -= math.log(_LONG_SPREAD)
    overhang = np.minimum(overhang, LONGEST_OVERHANG)
    return _End(calls, aligned, overhang, evidence, as_burst, preference)
