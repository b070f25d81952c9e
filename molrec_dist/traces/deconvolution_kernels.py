"""Exact non-negative deconvolution of an exponential, in linear time.

Dividing frame t by factor**t turns the problem into weighted isotonic regression, which pooling
adjacent violators solves (Friedrich et al. 2017). A pool is a stretch with no event after its first
frame. Missing frames have no weight, so the decay simply runs through them.
"""

import numpy as np
from numpy.typing import NDArray

from molrec_dist.compute.jit import kernel
from molrec_dist.compute.vectors import flush_denormals, restore_denormals

Doubles = NDArray[np.float64]


@kernel
def deconvolve(
    traces: np.ndarray, factors: Doubles, least: float, events: np.ndarray, denoised: np.ndarray
) -> None:
    """`factors` is each row's decay a frame."""
    frames = traces.shape[1]
    pools, starts = np.empty((frames + 1, 3)), np.empty(frames + 2, np.intp)
    mode = flush_denormals()
    for row in range(len(traces)):
        fit_pools(traces[row], factors[row], least, pools, starts, events[row], denoised[row])
    restore_denormals(mode)


@kernel(inline=True)
def fit_pools(
    trace: np.ndarray,
    factor: float,
    least: float,
    pools: Doubles,
    starts: NDArray[np.intp],
    events: np.ndarray,
    denoised: np.ndarray,
) -> None:
    """An event under `least` joins the pool before it. Above zero that is greedy, not exact.

    `pools` holds for each the sum of decay * value, the sum of decay squared, and its whole decay.
    """
    # The newest pool stays in registers. It starts as an empty one, at a level of zero.
    top, start = np.uintp(0), 0
    moment, weight, decay = 0.0, 0.0, 1.0
    for t in range(len(trace)):
        value = np.float64(trace[t])
        if not abs(value) < np.inf:
            decay *= factor
        elif (value - least) * weight >= moment * decay:
            pools[top, 0], pools[top, 1], pools[top, 2], starts[top] = moment, weight, decay, start
            top += np.uintp(1)
            moment, weight, decay, start = value, 1.0, factor, t
        else:
            moment, weight, decay = moment + decay * value, weight + decay**2, decay * factor
            while True:
                last = top - np.uintp(1)
                earlier, its_weight, its_decay = pools[last, 0], pools[last, 1], pools[last, 2]
                if (moment - least * weight) * its_weight >= earlier * its_decay * weight:
                    break
                moment, weight = earlier + its_decay * moment, its_weight + its_decay**2 * weight
                decay, start, top = its_decay * decay, starts[last], last
    pools[top, 0], pools[top, 1], starts[top] = moment, weight, start
    starts[top + np.uintp(1)] = len(trace)
    _write_pools(trace, factor, least, pools, starts, int(top) + 1, events, denoised)


@kernel(inline=True)
def _write_pools(
    trace: np.ndarray,
    factor: float,
    least: float,
    pools: Doubles,
    starts: NDArray[np.intp],
    count: int,
    events: np.ndarray,
    denoised: np.ndarray,
) -> None:
    events[:] = 0
    level = 0.0
    for pool in range(1, count):
        height = pools[pool, 0] / pools[pool, 1]
        # Only leading pools can be negative, and holding those at zero is the constrained optimum.
        if level == 0 and height < least:
            height = 0.0
        events[starts[pool]] = max(height - level, 0.0)
        level = height
        stretch = denoised[starts[pool] : starts[pool + 1]]
        for i in range(len(stretch)):
            stretch[i] = level
            level *= factor
    for t in range(len(trace)):
        is_known = abs(trace[t]) < np.inf
        events[t] = events[t] if is_known else np.nan
        denoised[t] = denoised[t] if is_known else np.nan


@kernel(fast_math=True)
def autocovariances(traces: np.ndarray, lags: NDArray[np.intp]) -> Doubles:
    """Row x lag, over the pairs of frames that are both known. 0 where there is no such pair."""
    found = np.zeros((len(traces), len(lags)))
    for row in range(len(traces)):
        trace = traces[row]
        total = count = 0.0
        for t in range(len(trace)):
            is_known = abs(trace[t]) < np.inf
            total += trace[t] if is_known else 0.0
            count += 1.0 if is_known else 0.0
        mean = total / max(count, 1.0)
        for place in range(len(lags)):
            later = trace[lags[place] :]
            total = count = 0.0
            for t in range(len(later)):
                product = (trace[t] - mean) * (later[t] - mean)
                is_known = abs(product) < np.inf
                total += product if is_known else 0.0
                count += 1.0 if is_known else 0.0
            found[row, place] = total / max(count, 1.0)
    return found
