"""The filters that are one pass over each row. A frame that is not finite is missing."""

import numpy as np
from numpy.typing import NDArray

from molrec_dist.compute.jit import kernel


@kernel
def okada(traces: np.ndarray, steepness: float, out: np.ndarray) -> None:
    """A `steepness` of 0 asks for the exact form."""
    frames = traces.shape[1]
    for row in range(len(traces)):
        trace, result = traces[row], out[row]
        left = np.nan
        for t in range(frames):
            value = np.float64(trace[t]) if abs(trace[t]) < np.inf else np.nan
            right = np.float64(trace[t + 1]) if t + 1 < frames else np.nan
            product, middle = (value - left) * (value - right), (left + right) / 2
            if steepness == 0:
                value = middle if (product > 0) & (abs(middle) < np.inf) else value
            elif abs(middle) < np.inf:
                value += (middle - value) / (1 + np.exp(-steepness * product))
            result[t] = left = value


@kernel
def ewma(traces: np.ndarray, weight: float, out: np.ndarray) -> None:
    for row in range(len(traces)):
        trace, result, level = traces[row], out[row], 0.0
        for t in range(len(trace)):
            if abs(trace[t]) < np.inf:
                result[t] = level = weight * trace[t] + (1 - weight) * level
            else:
                result[t] = np.nan


@kernel
def cusum(traces: np.ndarray, slack: float, out: np.ndarray) -> None:
    for row in range(len(traces)):
        trace, result = traces[row], out[row]
        level = total = count = 0.0
        for t in range(len(trace)):
            if abs(trace[t]) < np.inf:
                total, count = total + trace[t], count + 1
                result[t] = level = max(0.0, level + (trace[t] - total / count - slack))
            else:
                result[t] = np.nan


@kernel(inline=True)
def _mean_and_variance(trace: np.ndarray) -> tuple[float, float]:
    # About the first known frame, so that a constant trace has a variance of exactly zero.
    origin, total, squares, count = np.nan, 0.0, 0.0, 0
    for t in range(len(trace)):
        if abs(trace[t]) < np.inf:
            origin = origin if count else np.float64(trace[t])
            offset = trace[t] - origin
            total, squares, count = total + offset, squares + offset**2, count + 1
    return origin + total / count, squares / count - (total / count) ** 2


@kernel
def matched(
    traces: np.ndarray, window: int, scale: float, slow: float, fast: float, out: np.ndarray
) -> None:
    """The log-likelihood ratio of the shape m[j] = scale * (slow**j - fast**j).

    That is sum(m * (x - mean) - m**2 / 2) / variance over the window's known frames. Both m and
    its square are sums of exponentials, and each of those is a recursion run backward in time.
    """
    frames = traces.shape[1]
    poles = np.array([slow, fast, slow * slow, slow * fast, fast * fast])
    leaving, sums = poles**window, np.empty(5)
    for row in range(len(traces)):
        trace, result = traces[row], out[row]
        mean, variance = _mean_and_variance(trace)
        sums[:] = 0.0
        for first in range(frames - 1, -window, -1):
            has_new = first >= 0 and abs(trace[first]) < np.inf
            has_old = first + window < frames and abs(trace[first + window]) < np.inf
            new = trace[first] - mean if has_new else 0.0
            old = trace[first + window] - mean if has_old else 0.0
            for k in range(2):
                sums[k] = poles[k] * sums[k] + (new - leaving[k] * old)
            for k in range(2, 5):
                sums[k] = poles[k] * sums[k] + (has_new - leaving[k] * has_old)
            last = first + window - 1
            if last < frames:
                fit, energy = sums[0] - sums[1], sums[2] - 2 * sums[3] + sums[4]
                is_defined = variance > 0 and abs(trace[last]) < np.inf
                result[last] = (
                    scale * (fit - scale * energy / 2) / variance if is_defined else np.nan
                )


@kernel
def events(traces: np.ndarray, threshold: float, min_below: int, out: NDArray[np.bool_]) -> None:
    for row in range(len(traces)):
        trace, result, below = traces[row], out[row], 0
        for t in range(len(trace)):
            is_known = abs(trace[t]) < np.inf
            result[t] = is_known and trace[t] >= threshold and below >= min_below
            if is_known:
                below = below + 1 if trace[t] < threshold else 0


@kernel
def count_levels(traces: np.ndarray) -> NDArray[np.uint8]:
    """The different values that each row takes, counting no further than 2."""
    levels = np.zeros(len(traces), np.uint8)
    for row in range(len(traces)):
        seen = np.nan
        for value in traces[row]:
            if abs(value) < np.inf and value != seen:
                seen = value
                levels[row] += 1
                if levels[row] == 2:
                    break
    return levels
