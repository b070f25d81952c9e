"""What one strand tells of its cell's error rate, and what the others tell it."""

import numpy as np
from numpy.typing import NDArray

from molrec_dist.alignment.hmm.factor_kernels import Floats, Indices
from molrec_dist.compute import vectors as v
from molrec_dist.compute.jit import kernel
from molrec_dist.compute.vectors import LANES

_FAINT = 1e-5


@kernel
def deposit(
    posterior: Floats,
    low: Indices,
    offsets: Indices,
    errors: NDArray[np.int32],
    trials: NDArray[np.int32],
    predicted: Floats,
    out: Floats,
) -> None:
    """Spread each bin's excess errors and its trials over the samples where it may have been.

    The excess is over what `predicted` gives for all those samples together. Over each by itself,
    a bin that is poorly placed would seem to contradict every feature of the prediction.
    """
    mode = v.flush_denormals()
    for n in range(len(errors)):
        begin, left, right = offsets[n] - offsets[0], 0, offsets[n + 1] - offsets[n]
        while right - left > LANES and v.lane_max(v.load(posterior, begin + left)) < _FAINT:
            left += LANES
        while (
            right - left > LANES and v.lane_max(v.load(posterior, begin + right - LANES)) < _FAINT
        ):
            right -= LANES
        expected = v.broadcast(0)
        for t in range(left, right, LANES):
            expected = v.fma(v.load(posterior, begin + t), v.load(predicted, low[n] + t), expected)
        excess, weight = (
            v.broadcast(errors[n] - trials[n] * v.lane_sum(expected)),
            v.broadcast(trials[n]),
        )
        for t in range(left, right, LANES):
            share, first, second = (
                v.load(posterior, begin + t),
                low[n] + t,
                out.shape[1] + low[n] + t,
            )
            v.store(out, first, v.fma(share, excess, v.load(out, first)))
            v.store(out, second, v.fma(share, weight, v.load(out, second)))
    v.restore_denormals(mode)


@kernel(fast_math=True)
def pool(
    others: Floats, predicted: Floats, prior_trials: float, mean_rate: float
) -> tuple[Floats, Floats]:
    """The bits that an error and a correct base give at each sample, and the misfit behind them."""
    traces, misfit = np.empty_like(others), np.empty_like(predicted)
    # Noise in the misfit must not make any count impossible.
    lowest, highest = 0.12 * mean_rate, 1 - 0.12 * (1 - mean_rate)
    for t in range(len(predicted)):
        misfit[t] = others[0, t] / (max(others[1, t], 0.0) + prior_trials)
        rate = min(max(predicted[t] + misfit[t], lowest), highest)
        traces[0, t] = np.log2(np.float32(rate / mean_rate))
        traces[1, t] = np.log2(np.float32((1 - rate) / (1 - mean_rate)))
    return traces, misfit
