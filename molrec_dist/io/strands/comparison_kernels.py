"""Kernels that compare a read with the reference without gaps.

Scores are log-odds in eighths of a nat, for 40% substitutions against unrelated sequence. They
are chosen for the bursts and not for the mean rate: a stretch with half its bases wrong must
still gain. An unknown base scores 0. Read base `i` lies at reference position `i + offset`.
"""

import numpy as np
from numpy.typing import NDArray

from molrec_dist.compute.jit import kernel
from molrec_dist.io.strands.bases import UNKNOWN, Codes

NAT = 8
MATCH, MISMATCH = 7, -5
# The largest fall in score that a burst explains: in all, and at a read's end, where it could
# also be an adapter.
MAX_FALL, END_FALL = 32 * NAT, 9 * NAT
# Diagonals up to this far away are searched for an insertion and a deletion that cancel.
SHIFTS = 32
# Gains are checked once in this many bases.
BLOCK = 4
# A strand near its end: its possible error rates, the chance at each base that it draws a new one,
# and the chance that a gap goes on for another base.
ERROR_LEVELS = np.array([0.01, 0.05, 0.15, 0.3, 0.5])
JUMP_CHANCE, LONGER_GAP_CHANCE = 0.01, 0.4

_SCORES = np.zeros((UNKNOWN + 1, 8), np.int64)
_SCORES[:UNKNOWN, :UNKNOWN] = np.where(np.eye(UNKNOWN), MATCH, MISMATCH)
# How many more matches than the read's own diagonal another may gain over any stretch. By chance,
# at 50% errors, each further match is a third as likely; long gaps are rarer and need more.
_DISTANCES = np.maximum(1, np.abs(np.arange(-SHIFTS, SHIFTS)))
GAIN_LIMITS = np.round(11 + 2 * np.log(_DISTANCES) / np.log(3)).astype(np.int8)
_ANCHOR_SCORE, _ANCHOR_FALL = 12 * NAT, 5 * NAT
_HITS_A_SEED = 16
_NOWHERE = UNKNOWN + 1


@kernel
def colinear_score(
    read: Codes,
    reference: Codes,
    offset: int,
    padded: Codes,
    gain_limits: NDArray[np.int8],
) -> int:
    """The score of a read laid on the reference, or -1 if any part of it belongs elsewhere.

    `padded` is the reference with `SHIFTS` unknown bases on either side.
    """
    first, end = max(0, -offset), min(len(read), len(reference) - offset)
    if end <= first:
        return -1
    bases, expected = read[first:end], reference[first + offset : end + offset]
    # Apart from the running sum, so that this loop is vectorised.
    pairs, sought = np.empty(len(bases), np.int8), np.empty(len(bases), np.uint8)
    for i in range(len(bases)):
        known = (bases[i] | expected[i]) < UNKNOWN
        pairs[i] = (MATCH if bases[i] == expected[i] else MISMATCH) if known else 0
        sought[i] = bases[i] if known else _NOWHERE
    score = highest = lowest = 0
    for i in range(len(pairs)):
        score += pairs[i]
        highest, lowest = max(highest, score), min(lowest, score)
        if highest - score > MAX_FALL:
            return -1
    if offset > 0 and lowest < -END_FALL:
        return -1
    if end + offset < len(reference) and highest - score > END_FALL:
        return -1

    # The best stretch for every shift at once, by Kadane's recurrence. Bytes and unsigned indices
    # let LLVM vectorise over shifts. A gain can only overflow after its peak has passed any limit.
    gains, peaks = np.zeros(2 * SHIFTS, np.int8), np.zeros(2 * SHIFTS, np.int8)
    for block in range(len(bases) // BLOCK):
        i = block * BLOCK
        a, b, c, d = sought[i], sought[i + 1], sought[i + 2], sought[i + 3]
        own = (a == expected[i]) + (b == expected[i + 1])
        own += (c == expected[i + 2]) + (d == expected[i + 3])
        for lane in range(2 * SHIFTS):
            at = first + offset + i + lane
            shifted = (padded[np.uint64(at)] == a) + (padded[np.uint64(at + 1)] == b)
            shifted += (padded[np.uint64(at + 2)] == c) + (padded[np.uint64(at + 3)] == d)
            gain = max(np.int8(gains[lane] + shifted - own), np.int8(0))
            gains[lane] = gain
            peaks[lane] = max(peaks[lane], gain)
    for lane in range(2 * SHIFTS):
        if peaks[lane] >= gain_limits[lane]:
            return -1
    return score


@kernel
def call_colinear(
    codes: Codes,
    starts: NDArray[np.int64],
    rows: NDArray[np.int64],
    reference: Codes,
    padded: Codes,
    gain_limits: NDArray[np.int8],
    least: float,
    calls: NDArray[np.int8],
    is_called: NDArray[np.bool_],
    is_turned: NDArray[np.bool_],
) -> None:
    """Call each of these `rows` that scores at `least` so much, as it is or else turned round.

    They are as long as the reference.
    """
    length, turned = len(reference), np.empty(len(reference), np.uint8)
    # A literal 0 would compile the score a second time.
    offset: int = np.int64(0)  # type: ignore[assignment]
    for row in rows:
        read, out = codes[starts[row] : starts[row] + length], calls[row]
        if colinear_score(read, reference, offset, padded, gain_limits) < least:
            for i in range(length):
                base = read[np.uint64(length - 1 - i)]
                turned[i] = 3 - base if base < UNKNOWN else base
            read, is_turned[row] = turned, True
            if colinear_score(read, reference, offset, padded, gain_limits) < least:
                continue
        is_called[row] = True
        for i in range(length):
            out[i] = read[i] != reference[i] if (read[i] | reference[i]) < UNKNOWN else -1


@kernel
def find_anchors(
    read: Codes,
    reference: Codes,
    seed_length: int,
    first_hit: NDArray[np.int32],
    next_hit: NDArray[np.int32],
    anchors: NDArray[np.int64],
) -> int:
    """Fill rows of score, read index and reference position, one for each good gapless stretch.

    `first_hit[seed]` is where a seed first ends in the reference and `next_hit` chains to its
    other ends, or -1. Returns the number of rows.
    """
    # For recent diagonals: which one, and how far along the read it has been extended.
    diagonals, reached = np.zeros(256, np.int64), np.zeros(256, np.int64)
    count = seed = known = 0
    for i in range(len(read)):
        known = known + 1 if read[i] != UNKNOWN else 0
        seed = (seed << 2 | read[i] & 3) & (len(first_hit) - 1)
        hit = first_hit[seed] if known >= seed_length else -1
        tried = 0
        while hit >= 0 and tried < _HITS_A_SEED:
            offset = hit - i
            hit, tried, slot = next_hit[hit], tried + 1, offset & 255
            if diagonals[slot] == offset and reached[slot] > i:
                continue
            total = seed_length * MATCH
            first, end = max(0, -offset), min(len(read), len(reference) - offset)
            at = i
            for step in (-1, 1):
                at = i + 1 if step > 0 else i - seed_length
                score = best = 0
                while first <= at < end and best - score < _ANCHOR_FALL:
                    score += _SCORES[read[at], reference[at + offset]]
                    best = max(best, score)
                    at += step
                total += best
            diagonals[slot], reached[slot] = offset, at
            if total >= _ANCHOR_SCORE:
                if count == len(anchors):
                    return count
                anchors[count, 0] = total
                anchors[count, 1] = i - seed_length // 2
                anchors[count, 2] = i - seed_length // 2 + offset
                count += 1
    return count


@kernel
def count_votes(
    read: Codes,
    word_length: int,
    starts: NDArray[np.int32],
    owners: NDArray[np.int32],
    votes: NDArray[np.int64],
) -> None:
    """Count the read's words that each sequence holds: as read, then reverse-complemented.

    `owners[starts[word] : starts[word + 1]]` are the sequences that hold a word.
    """
    forward = backward = known = 0
    for i in range(len(read)):
        base = int(read[i]) & 3
        known = known + 1 if read[i] != UNKNOWN else 0
        forward = (forward << 2 | base) & (len(starts) - 2)
        backward = backward >> 2 | (3 - base) << 2 * (word_length - 1)
        if known >= word_length:
            for at in range(starts[forward], starts[forward + 1]):
                votes[0, owners[at]] += 1
            for at in range(starts[backward], starts[backward + 1]):
                votes[1, owners[at]] += 1


@kernel
def weigh_calls(
    calls: NDArray[np.int8],
    used: NDArray[np.int32],
    gap_rate: float,
    evidence: NDArray[np.float64],
    as_burst: NDArray[np.float64],
) -> None:
    """`evidence[n]` is the log odds that the first n calls are of a strand, and not of chance.

    A strand's error rate jumps among `ERROR_LEVELS`; for `as_burst`, it stays at the highest.
    `used` is how many of the read's bases each position takes: 0 in a deletion, and more than 1
    at an insertion.
    """
    levels = len(ERROR_LEVELS)
    chances = np.full(levels, 1 / levels)
    for at in range(len(calls)):
        total, odds = 0.0, 1.0
        for level in range(levels):
            if calls[at] >= 0:
                odds = ERROR_LEVELS[level] / 0.75 if calls[at] else (1 - ERROR_LEVELS[level]) / 0.25
            chances[level] = ((1 - JUMP_CHANCE) * chances[level] + JUMP_CHANCE / levels) * odds
            total += chances[level]
        for level in range(levels):
            chances[level] /= total
        if used[at] == 1:
            step = 1 - gap_rate
        elif used[at] == 0 and at > 0 and used[at - 1] == 0:
            step = LONGER_GAP_CHANCE
        else:
            step = gap_rate / 2 * LONGER_GAP_CHANCE ** max(used[at] - 2, 0)
        evidence[at + 1] = evidence[at] + np.log(total * step)
        as_burst[at + 1] = as_burst[at] + np.log(odds * step)
