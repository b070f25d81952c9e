"""Affine alignment outward from an anchor, in a band that follows the read.

The band is `BAND` cells of an anti-diagonal, whose cells do not depend on each other. It steps
toward whichever of its ends scores higher (Suzuki and Kasahara's adaptive band). Scores are whole
numbers held in float32, so the traceback can find each step again by equality.
"""

import numpy as np
from numpy.typing import NDArray

from molrec_dist.compute.jit import kernel
from molrec_dist.compute.vectors import (
    LANES,
    broadcast,
    lane_max,
    load,
    maximum,
    store,
    where_greater,
)
from molrec_dist.io.strands.bases import UNKNOWN, Codes
from molrec_dist.io.strands.comparison_kernels import MATCH, MAX_FALL

BAND = 32
# Each anti-diagonal has one vector of minus infinity before it, so its neighbours need no checks.
_STRIDE = BAND + LANES
_MARGIN = BAND + 2


def workspace_size(read_length: int, reference_length: int) -> int:
    return (read_length + reference_length + 2 * _MARGIN + 5) * _STRIDE


@kernel
def extend(
    read: Codes,
    reference: Codes,
    costs: tuple[int, int, int],
    bonuses: tuple[int, int],
    workspace: NDArray[np.float32],
    calls: NDArray[np.int8],
    used: NDArray[np.int32],
) -> tuple[int, int, int, int]:
    """Align prefixes of both, and write `calls` along the reference's.

    `used`, all 0 at first, gets the number of the read's bases that each position takes.

    `costs` are those of a mismatch, of opening a gap, and of each base of a gap. `bonuses` reward
    reaching the end of the read and of the reference, so that errors there are not trimmed.
    Returns the score without a bonus, the two prefixes' lengths and the number of gaps.
    """
    n, m = len(read), len(reference)
    mismatch_cost, open_cost, base_cost = costs
    # Past the ends nothing matches. NaN fails both comparisons below, and so scores 0.
    rows = np.empty(n + 2 * _MARGIN, np.float32)
    columns = np.empty(m + 2 * _MARGIN, np.float32)
    for k in range(_MARGIN):
        rows[k] = rows[_MARGIN + n + k] = -8
        columns[k] = columns[_MARGIN + m + k] = 8
    for k in range(n):
        rows[_MARGIN + k] = read[k] if read[k] != UNKNOWN else np.nan
    for k in range(m):
        columns[_MARGIN + m - 1 - k] = reference[k] if reference[k] != UNKNOWN else np.nan

    # Cell (i, j) is in row i + j + 1 of the table, at lane i - tops[row].
    tops = np.empty(n + m + 2 * _MARGIN, np.int64)
    # Scores that end in an insertion, then in a deletion, for this row and the last.
    gapped, table = workspace[: 5 * _STRIDE], workspace[5 * _STRIDE :]
    impossible, zero, half = broadcast(-np.inf), broadcast(0), broadcast(0.5)
    match, mismatch = broadcast(MATCH), broadcast(-mismatch_cost)
    opening, each_base = broadcast(open_cost), broadcast(base_cost)
    for k in range(0, 5 * _STRIDE, LANES):
        store(gapped, k, impossible)
        store(table, k, impossible)
    tops[0] = tops[1] = top = -(BAND // 2)
    table[_STRIDE + LANES - top] = 0
    best, best_row, row = 0.0, 1, 1
    ending, ending_row, ending_lane = -np.inf, 1, 0

    while top <= n and row - top - BAND <= m:
        last = row * _STRIDE + LANES
        if 0 <= n - top < BAND and row - 1 - n <= m and table[last + n - top] + bonuses[0] > ending:
            ending, ending_row, ending_lane = table[last + n - top] + bonuses[0], row, n - top
        lane = row - 1 - m - top
        if 0 <= lane < BAND and top + lane <= n and table[last + lane] + bonuses[1] > ending:
            ending, ending_row, ending_lane = table[last + lane] + bonuses[1], row, lane
        lead, trail = table[last + BAND - 1], table[last]
        step = int(lead > trail) | (int(lead == trail) & row)
        row += 1
        top += step
        tops[row] = top
        diagonal = last - _STRIDE + top - tops[row - 2] - 1
        old, new = (row & 1) * _STRIDE + LANES + step, (~row & 1) * _STRIDE + LANES
        highest = impossible
        for k in range(0, BAND, LANES):
            apart = load(rows, _MARGIN + top - 1 + k)
            apart = apart - load(columns, _MARGIN + m - row + 1 + top + k)
            apart = apart * apart
            pair = where_greater(apart, half, mismatch, where_greater(half, apart, match, zero))
            inserted = load(table, last + step - 1 + k) - opening
            inserted = maximum(inserted, load(gapped, old - 1 + k)) - each_base
            deleted = load(table, last + step + k) - opening
            deleted = maximum(deleted, load(gapped, 2 * _STRIDE + old + k)) - each_base
            score = maximum(load(table, diagonal + k) + pair, maximum(inserted, deleted))
            store(gapped, new + k, inserted)
            store(gapped, 2 * _STRIDE + new + k, deleted)
            store(table, last + _STRIDE + k, score)
            highest = maximum(highest, score)
        store(table, last + _STRIDE + BAND, impossible)
        peak = lane_max(highest)
        if peak > best:
            best, best_row = peak, row
        elif peak < best - MAX_FALL - open_cost:
            break

    row, lane = ending_row, ending_lane
    if ending < best:
        row, lane = best_row, 0
        while table[row * _STRIDE + LANES + lane] != best:
            lane += 1
    total = table[row * _STRIDE + LANES + lane]
    read_used = i = tops[row] + lane
    reference_used = j = row - 1 - i
    gaps, here = 0, np.float64(total)
    while i > 0 and j > 0:
        row = i + j + 1
        known = read[i - 1] != UNKNOWN and reference[j - 1] != UNKNOWN
        wrong = read[i - 1] != reference[j - 1]
        before = here - known * (MATCH - wrong * (MATCH + mismatch_cost))
        if table[(row - 2) * _STRIDE + LANES + i - 1 - tops[row - 2]] == before:
            calls[j - 1] = wrong if known else -1
            used[j - 1] += 1
            i, j, here = i - 1, j - 1, before
            continue
        gaps += 1
        here += open_cost
        for size in range(1, row):
            here += base_cost
            start, lane = (row - size) * _STRIDE + LANES, i - tops[row - size]
            if 0 <= lane - size < BAND and table[start + lane - size] == here:
                used[j - 1] += size
                i -= size
                break
            if 0 <= lane < BAND and table[start + lane] == here:
                j -= size
                break
        else:
            raise AssertionError("no step leads to this cell")
    return int(total), read_used, reference_used, gaps
