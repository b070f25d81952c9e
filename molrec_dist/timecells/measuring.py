"""All that is measured on each cell by itself."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from molrec_dist.compute.counter_kernels import row_key
from molrec_dist.compute.gpu import Gpu
from molrec_dist.compute.streams import stream_key
from molrec_dist.io.traces.cuts import Cut
from molrec_dist.timecells import field_kernels, nulls, shuffling
from molrec_dist.timecells.baseline import BaselineTest
from molrec_dist.timecells.cleaning import Cell, clean
from molrec_dist.timecells.options import DetectionOptions, Null, Status
from molrec_dist.timecells.rotation_kernels import BIN_FRAMES
from molrec_dist.timecells.shuffling import TALLIES, Blocks, Rotatable

Doubles = NDArray[np.float64]

FIELDS = (
    *(
        "status",
        "trials_used",
        "scan_score",
        "p_value",
        "shuffles_used",
        "peak_time",
        "field_width",
    ),
    *("ti_mean_score", "ti_peak_bin", "active_trial_fraction", "r2b_ratio", "r2b_peak_frame"),
    *("peq_score", "noise", "event_width", "imprecision", "hit_ratio"),
    *("null_used", "baseline_effect", "baseline_p_value"),
)

_UNMEASURED = dict.fromkeys(FIELDS, np.nan)
_RIDGE_SECONDS = 0.2
_MOST_BLOCKS = 64
_SHUFFLES_A_BLOCK = 2_000
# Shorter windows are scanned frame by frame.
_FEWEST_FRAMES_TO_BIN = 24
_VALUES_IN_CACHE = 2**16
_VALUES_ON_A_GPU = 2**22


class Measures(NamedTuple):
    # Cell x FIELDS.
    fields: Doubles
    # Cell x block x TALLIES.
    tallies: Doubles
    even_mean: NDArray[np.float32]
    odd_mean: NDArray[np.float32]


def shuffle_blocks(options: DetectionOptions) -> list[tuple[int, int]]:
    """Fixed ranges of shuffles, so that sums round alike however they are shared out."""
    count = min(_MOST_BLOCKS, -(-options.shuffles // _SHUFFLES_A_BLOCK))
    edges = [options.shuffles * block // count for block in range(count + 1)]
    return list(itertools.pairwise(edges)) if options.methods == "all" else []


class Measurer:
    """For cells that are each a row of `length` frames, in which `cut` finds the trials.

    `time` is the seconds of the window's frames. `first` is a block's first row in the input.
    """

    def __init__(
        self,
        options: DetectionOptions,
        time: Doubles,
        rate: float,
        *,
        cut: Cut,
        length: int,
        seed: int,
        cells: int,
        gpu: Gpu | None,
    ) -> None:
        self._options, self._time, self._rate = options, time, rate
        self._most_shuffles = options.most_shuffles(cells)
        self._gpu = gpu
        self._key = stream_key(seed, "rotations")
        self._baseline_key = stream_key(seed, "baseline")
        self._cut, self._length = cut, length
        dff = slice(0, cut.frames) if options.dff else None
        self._mover = (
            nulls.Mover(cut, length, dff) if cut.can_move() and not options.rotate else None
        )
        self._baseline = cut.baseline and BaselineTest(cut, length, options, self._most_shuffles)

    def _batches(
        self, trials: np.ndarray, first: int, statuses: np.ndarray
    ) -> Iterator[tuple[list[int], list[Cell], list[Rotatable]]]:
        """The cells that can be measured, with their rows. A GPU wants many; a cache holds few."""
        size = max(trials[0].size, self._length if self._mover else 0)
        step = max(1, (_VALUES_ON_A_GPU if self._gpu else _VALUES_IN_CACHE) // size)
        for start in range(0, len(trials), step):
            rows, cells = [], []
            for row, raw in enumerate(trials[start : start + step], start=start):
                cell = clean(raw, dff=self._options.dff)
                if isinstance(cell, Cell):
                    rows.append(row)
                    cells.append(cell)
                else:
                    statuses[row] = cell
            yield rows, cells, list(map(self._rotatable, cells, [first + row for row in rows]))

    def _rotatable(self, cell: Cell, row: int) -> Rotatable:
        key = np.uint64(row_key(self._key, row))
        return Rotatable(
            nulls.near_one(cell.trials), key, self._ridge(cell), self._options.hopeless_losses()
        )

    def _scan(
        self, raw: list[np.ndarray], cells: list[Cell], rotatable: list[Rotatable]
    ) -> list[tuple[float, ...]]:
        """For each cell, the statistic, p-value, shuffles used and null."""
        ready, mirrored = [], {}
        for at, (row, cell, (trials, key, *_)) in enumerate(
            zip(raw, cells, rotatable, strict=True)
        ):
            width = BIN_FRAMES if len(cell.frames) >= _FEWEST_FRAMES_TO_BIN else 1
            if self._mover and (movable := self._mover.prepare(row, cell)):
                ready.append(nulls.moved(movable, cell, self._cut.frames, width, key))
                continue
            ready.append(nulls.rotated(trials, cell.frames, width, key))
            if field_kernels.deflects_downwards(trials):
                mirrored[at] = ready[at]._replace(laid=-ready[at].laid)
        scans = shuffling.scan([*ready, *mirrored.values()], self._most_shuffles, self._gpu)
        # Where tails may rise, the average must fall too: no tail does both.
        for at, scan in zip(mirrored, scans[len(ready) :], strict=True):
            if scan[1] > scans[at, 1]:
                scans[at] = scan
        used = [Null.MOVED_EVENTS if each.moves.reach else Null.ROTATED_TRIALS for each in ready]
        return [(*scan, int(null)) for scan, null in zip(scans.tolist(), used, strict=False)]

    def _ridge(self, cell: Cell) -> int:
        return max(3, min(round(_RIDGE_SECONDS * self._rate), len(cell.frames) // 2))

    def measure(self, raw: np.ndarray, first: int, blocks: Blocks) -> Measures:
        """With the tallies of those `blocks` of shuffles."""
        trials = self._cut.apply(raw)
        tallies = np.full((len(trials), len(blocks), len(TALLIES)), np.nan)
        fields = np.full((len(trials), len(FIELDS)), np.nan)
        even_means, odd_means = np.full((2, len(trials), trials.shape[2]), np.nan, np.float32)
        for rows, cells, rotatable in self._batches(trials, first, fields[:, 0]):
            tallies[rows] = shuffling.tally(rotatable, blocks, self._gpu)
            scans = self._scan([raw[row] for row in rows], cells, rotatable)
            for row, cell, scan in zip(rows, cells, scans, strict=True):
                even, odd, average = field_kernels.averages(cell.trials)
                even_means[row][cell.frames], odd_means[row][cell.frames] = even, odd
                found = self._recommended(cell, scan, average)
                if self._baseline:
                    key = np.uint64(row_key(self._baseline_key, first + row))
                    found |= self._baseline.measure(raw[row], key)
                if self._options.methods == "all":
                    found |= self._paper(cell, average, even, odd)
                fields[row] = list((_UNMEASURED | found).values())
        return Measures(fields, tallies, even_means, odd_means)

    def _recommended(
        self, cell: Cell, scan: tuple[float, ...], average: Doubles
    ) -> dict[str, float]:
        peak, frames_wide = field_kernels.find_field(average)
        return {
            "status": int(Status.OK),
            "trials_used": len(cell.trials),
            **dict(zip(("scan_score", "p_value", "shuffles_used", "null_used"), scan, strict=True)),
            "peak_time": self._time.item(cell.frames.item(peak)),
            "field_width": frames_wide / self._rate,
        }

    def _paper(self, cell: Cell, average: Doubles, even: Doubles, odd: Doubles) -> dict[str, float]:
        ridge = self._ridge(cell)
        bin_start, bin_height, peak, ratio = field_kernels.paper_peaks(even, odd, average, ridge)
        active, hit_ratio, noise, width, width_spread, imprecision = field_kernels.event_estimates(
            cell.trials, average
        )
        # Equation 6.
        penalty = 10 * noise + width_spread / width + 10 * imprecision / len(average)
        return {
            "ti_mean_score": bin_height,
            "ti_peak_bin": cell.frames.item(bin_start) // BIN_FRAMES,
            "active_trial_fraction": active,
            "r2b_ratio": ratio,
            "r2b_peak_frame": cell.frames.item(peak),
            "peq_score": hit_ratio * math.exp(-penalty) if hit_ratio else 0.0,
            "noise": noise,
            "event_width": width / self._rate,
            "imprecision": imprecision / self._rate,
            "hit_ratio": hit_ratio,
        }

    def tally(self, raw: np.ndarray, first: int, blocks: Blocks) -> Doubles:
        """The tallies alone."""
        trials = self._cut.apply(raw)
        tallies = np.full((len(trials), len(blocks), len(TALLIES)), np.nan)
        for rows, _, rotatable in self._batches(trials, first, np.empty(len(trials))):
            tallies[rows] = shuffling.tally(rotatable, blocks, self._gpu)
        return tallies
