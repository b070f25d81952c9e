"""Whether a cell's mean in the window differs from its mean in a baseline window."""

import numpy as np
from numpy.typing import NDArray

from molrec_dist.io.traces.cuts import FEWEST_TRIALS, Cut
from molrec_dist.timecells.baseline_kernels import difference_test
from molrec_dist.timecells.cleaning import BASELINE_PERCENTILE, Cell, clean
from molrec_dist.timecells.nulls import Mover, no_moves
from molrec_dist.timecells.options import DetectionOptions

Doubles = NDArray[np.float64]


class BaselineTest:
    """For rows of `length` frames, and a `cut` that has a baseline."""

    def __init__(
        self, cut: Cut, length: int, options: DetectionOptions, most_shuffles: int
    ) -> None:
        assert cut.baseline is not None
        self._cut, lead = cut.with_baseline(), max(-cut.baseline[0], 0)
        places = np.arange(self._cut.frames) - lead
        self._in_baseline = (places >= cut.baseline[0]) & (places < cut.baseline[1])
        self._in_window = (places >= 0) & (places < cut.frames)
        # Each side gets half of the p-value.
        self._dff, self._most_shuffles = options.dff, 2 * most_shuffles + 1
        window = slice(lead, lead + cut.frames) if options.dff else None
        moves = self._cut.can_move() and not options.rotate
        self._mover = Mover(self._cut, length, window) if moves else None
        self._recorded = self._cut.room() >= 0

    def measure(self, row: np.ndarray, key: np.uint64) -> dict[str, float]:
        """Nothing, if too little of either window is known."""
        cell = clean(self._cut.apply(row[np.newaxis])[0][self._recorded], dff=False)
        if not isinstance(cell, Cell):
            return {}
        before = self._in_baseline[cell.frames]
        during = self._in_window[cell.frames] & ~before
        if not (before.any() and during.any()):
            return {}
        trials = cell.trials
        if self._dff:
            window = trials[:, self._in_window[cell.frames]]
            floor = np.percentile(window, BASELINE_PERCENTILE, axis=1)
            trials = trials[floor > 0] / floor[floor > 0, np.newaxis]
            if len(trials) < FEWEST_TRIALS:
                return {}
        contrast = during / during.sum() - before / before.sum()
        differences = trials @ contrast
        if self._mover and (movable := self._mover.prepare(row, cell)):
            spread = np.zeros(self._cut.frames)
            spread[cell.frames] = contrast
            anywhere = _at_each_offset(movable.row[np.newaxis], spread) * movable.moves.weights
            p_value = difference_test(anywhere, movable.moves, key, self._most_shuffles)
        else:
            rotations = _at_each_offset(trials, contrast)
            p_value = max(
                difference_test(rotations, no_moves(len(trials)), key, self._most_shuffles),
                _across_trials(differences, cell.trials[:, during], cell.trials[:, before]),
            )
        return {"baseline_effect": differences.mean(), "baseline_p_value": p_value}


def _at_each_offset(rows: Doubles, contrast: Doubles) -> Doubles:
    """The contrast of each row, rotated by 0, 1, 2, ... frames."""
    from scipy.fft import irfft, rfft

    length, centred = rows.shape[1], rows - rows.mean(axis=1, keepdims=True)
    return np.ascontiguousarray(irfft(rfft(centred) * rfft(contrast, length).conj(), length))


def _across_trials(differences: Doubles, during: Doubles, before: Doubles) -> float:
    """Student's p-value, which holds where rotation does not: on traces that change slowly.

    It fails in turn on sparse ones, so the larger of the two is used. A fall is tested unpaired,
    because the tails of earlier transients fall in every trial, though from unlike heights.
    """
    from scipy.special import stdtr

    count, variance = len(differences), differences.var(ddof=1)
    change = differences.mean()
    if change < 0:
        late, early = during.mean(axis=1), before.mean(axis=1)
        change, variance = min((late - early).mean(), 0), late.var(ddof=1) + early.var(ddof=1)
    if not variance:
        return 0.0 if change else 1.0
    return float(2 * stdtr(count - 1, -abs(change) / np.sqrt(variance / count)))
