"""The exact running percentile of a centred window."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from molrec_dist.traces import check_kernels, dff_kernels
from molrec_dist.traces.rows import FloatArray, frames_in

_FRAMES_A_BATCH = 2**18
_BLOCK_SECONDS, _SLOW_SECONDS, _SLOW_PERCENTILE = 0.75, 60.0, 10


def running_percentile(trace: FloatArray, window: int, percentile: float) -> NDArray[np.float64]:
    """Over the known frames of each window, which is cut short at the ends."""
    # Tiles of two windows are sorted once each, and stay dense enough for the kernel's cursor.
    tile = min(len(trace), max(2 * window, 128))
    tiles = -(-len(trace) // tile)
    padded = np.full(tiles * tile + window - 1, np.nan)
    behind = (window - 1) // 2
    np.copyto(padded[behind : behind + len(trace)], trace, where=np.isfinite(trace))
    overlapping = sliding_window_view(padded, tile + window - 1)[::tile]
    out = np.empty((tiles, tile))
    step = max(1, _FRAMES_A_BATCH // tile)
    for at in range(0, tiles, step):
        batch = overlapping[at : at + step].copy()
        order = np.argsort(batch, axis=1)
        dff_kernels.running_quantile(batch, order, window, percentile / 100, out[at : at + step])
    return out.ravel()[: len(trace)]


def slow_baseline(trace: FloatArray, rate: float) -> NDArray[np.float64]:
    """A low running percentile of short means, which noise does not drag towards zero."""
    block = frames_in(_BLOCK_SECONDS, rate, most=len(trace))
    (means,) = check_kernels.block_means(trace[np.newaxis], block)
    window = frames_in(_SLOW_SECONDS, rate / block, most=2 * len(means))
    levels = running_percentile(means, window, _SLOW_PERCENTILE)
    if not len(known := np.flatnonzero(np.isfinite(levels))):
        return np.full(len(trace), np.nan)
    return np.interp(np.arange(len(trace)), (known + 0.5) * block, levels[known])
