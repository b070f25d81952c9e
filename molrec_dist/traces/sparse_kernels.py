"""Deconvolution with a baseline and a penalty on the sum of the events, and the search for both.

The penalty is the one that leaves a residual as large as the noise (Pnevmatikakis et al. 2016), and
the baseline the one that leaves it a mean of zero. While the events keep their frames, the residual
is linear in both, so each round solves for them in closed form and then fits the events again.
"""

import numpy as np
from numpy.typing import NDArray

from molrec_dist.compute.jit import kernel
from molrec_dist.compute.vectors import flush_denormals, restore_denormals
from molrec_dist.traces.deconvolution_kernels import fit_pools
from molrec_dist.traces.rise_kernels import curvature_before, drop_small_events, fit_with_rise

Doubles = NDArray[np.float64]
Flags = NDArray[np.bool_]
# The support; the calcium, the events, a spare row and the shifted trace; the pools; their starts.
Scratch = tuple[Flags, Doubles, Doubles, NDArray[np.intp]]

_MOST_ROUNDS = 60
# Of the noise, for the residual's mean and its root mean square.
_TOLERANCE = 1e-4


@kernel
def deconvolve(
    traces: np.ndarray,
    slow: Doubles,
    fast: Doubles,
    peaks: Doubles,
    baselines: Doubles,
    penalties: Doubles,
    noise: Doubles,
    sparsity: float,
    least: float,
    events: np.ndarray,
    denoised: np.ndarray,
) -> None:
    """`slow` and `fast` are each row's factors a frame, and `peaks` the height of an event of 1.

    A baseline or a penalty that is NaN is found from the `noise`, and filled in. Such a penalty is
    then multiplied by `sparsity`.
    """
    frames = traces.shape[1]
    support, work = np.empty(frames, np.bool_), np.empty((4, frames))
    pooled = frames if (fast == 0).any() else 0
    scratch = support, work, np.empty((pooled + 1, 3)), np.empty(pooled + 2, np.intp)
    mode = flush_denormals()
    for row in range(len(traces)):
        trace, g1, g2 = traces[row], slow[row] + fast[row], -slow[row] * fast[row]
        support[:] = False
        is_fitted = False
        if np.isnan(baselines[row]) or np.isnan(penalties[row]):
            baselines[row], penalty = _search(trace, g1, g2, baselines[row], noise[row], scratch)
            if np.isnan(penalties[row]):
                penalties[row], is_fitted = sparsity * penalty, least == 0 and sparsity == 1
        if not is_fitted:
            _fit(trace, g1, g2, baselines[row], penalties[row], least / peaks[row], scratch)
        for t in range(frames):
            is_known = abs(trace[t]) < np.inf
            denoised[row, t] = work[0, t] if is_known else np.nan
            events[row, t] = work[1, t] * peaks[row] if is_known else np.nan
    restore_denormals(mode)


@kernel
def _fit(
    trace: np.ndarray,
    g1: float,
    g2: float,
    baseline: float,
    penalty: float,
    least: float,
    scratch: Scratch,
) -> None:
    support, work, pools, starts = scratch
    shifted, events = work[3], work[1]
    if g2:
        for t in range(len(trace)):
            shifted[t] = trace[t] - baseline
        fit_with_rise(shifted, g1, g2, penalty, support, work)
        if least:
            drop_small_events(shifted, g1, g2, penalty, least, support, work)
        return
    # The sum of the events is that of the calcium, less what each frame leaves to the next known.
    left = 0.0
    for back in range(len(trace)):
        at = np.uintp(len(trace) - 1 - back)
        shifted[at] = trace[at] - baseline - penalty * (1 - left)
        left = g1 if abs(trace[at]) < np.inf else g1 * left
    fit_pools(shifted, g1, least, pools, starts, events, work[0])
    for t in range(len(trace)):
        support[t] = events[t] > 0


@kernel
def _search(
    trace: np.ndarray, g1: float, g2: float, baseline: float, noise: float, scratch: Scratch
) -> tuple[float, float]:
    """The baseline, unless one is given, and the penalty. Their fit is left in `scratch`."""
    support, calcium = scratch[0], scratch[1][0]
    count, mean, lowest = 0, 0.0, np.inf
    for value in trace:
        if abs(value) < np.inf:
            count, mean, lowest = count + 1, mean + value, min(lowest, np.float64(value))
    is_free, allowed = np.isnan(baseline) and count > 0, count * noise**2
    if is_free:
        baseline = min(mean / count, lowest + 3 * noise)
    # About what noise alone gives when it is matched with a transient.
    usual = noise * np.sqrt((1 - g2) / ((1 + g2) * max((1 - g2) ** 2 - g1**2, 1e-18)))
    penalty, share = usual if count else 0.0, 1.0
    for done in range(_MOST_ROUNDS):
        _fit(trace, g1, g2, baseline, penalty, 0.0, scratch)
        total = squares = 0.0
        for t in range(len(trace)):
            if abs(trace[t]) < np.inf:
                residual = trace[t] - baseline - calcium[t]
                total, squares = total + residual, squares + residual**2
        explained, mixed, spread = _responses(trace, g1, g2, support)
        is_level = (
            not is_free
            or abs(total) <= _TOLERANCE * count * noise
            or (baseline <= lowest and total < 0)
        )
        if squares > allowed:
            is_sized = penalty == 0 or squares <= allowed * (1 + 2 * _TOLERANCE)
        else:
            is_sized = spread == 0 or squares >= allowed * (1 - 2 * _TOLERANCE)
        if (is_level and is_sized) or done == _MOST_ROUNDS - 1:
            break
        # The residual's squares are `unpenalised` + penalty**2 * `spread`.
        unpenalised, offset = squares - penalty**2 * spread, total - penalty * mixed
        room, moved = max(count - explained, 1e-9), baseline
        wanted = _penalty_for(allowed - unpenalised, spread, penalty, usual)
        if is_free:
            slack = allowed - unpenalised + offset**2 / room
            wanted = _penalty_for(slack, spread + mixed**2 / room if spread else 0, penalty, usual)
            moved = baseline + (offset + wanted * mixed) / room
            # Far enough down, constant firing would explain any trace.
            if moved < lowest:
                moved, step = lowest, lowest - baseline
                slack = allowed - unpenalised + 2 * step * offset - step**2 * room
                wanted = _penalty_for(slack, spread, penalty, usual)
        # Whole steps settle in a few rounds, unless they hop between two supports.
        share = 1.0 if done < 15 else 0.5
        baseline = moved + (1 - share) * (baseline - moved)
        penalty = wanted + (1 - share) * (penalty - wanted) if wanted else 0.0
    return baseline, penalty


@kernel(inline=True)
def _penalty_for(slack: float, spread: float, penalty: float, usual: float) -> float:
    """The penalty that uses up `slack`. Where none does, a lower one, which allows more events."""
    if slack > 0:
        return np.sqrt(slack / spread) if spread else penalty
    return penalty / 4 if penalty > usual / 50 else 0.0


@kernel
def _responses(
    trace: np.ndarray, g1: float, g2: float, support: Flags
) -> tuple[float, float, float]:
    """a.a, a.b and b.b, where a and b are how the fit falls with the baseline and the penalty."""
    p11 = p12 = p22 = a1 = a2 = b1 = b2 = aa = ab = bb = 0.0
    for back in range(len(trace)):
        t = np.uintp(len(trace) - 1 - back)
        if abs(trace[t]) < np.inf:
            p11, a1 = p11 + 1.0, a1 + 1.0
        if support[t]:
            a, b, share = a1, b1 + 1.0, 1 / p11
            aa, ab, bb = aa + a * a * share, ab + a * b * share, bb + b * b * share
            a1, a2, b1, b2 = a2 - p12 * share * a, 0.0, b2 - p12 * share * b - g1, -g2
        else:
            a1, a2, b1, b2 = g1 * a1 + a2, g2 * a1, g1 * b1 + b2, g2 * b1
        p11, p12, p22 = curvature_before(p11, p12, p22, g1, g2, support[t])
    return aa, ab, bb


@kernel(fast_math=True)
def noise_levels(traces: np.ndarray) -> Doubles:
    """From second differences, which pass the upper half of the spectrum and little calcium."""
    found = np.zeros(len(traces))
    for row in range(len(traces)):
        trace, total, count = traces[row], 0.0, 0.0
        for t in range(len(trace) - 2):
            bend = np.float64(trace[t]) - 2.0 * trace[t + 1] + trace[t + 2]
            total += bend**2 if abs(bend) < np.inf else 0.0
            count += 1.0 if abs(bend) < np.inf else 0.0
        found[row] = np.sqrt(total / (6 * max(count, 1.0)))
    return found


@kernel(fast_math=True)
def akaike(
    traces: np.ndarray, baselines: Doubles, events: np.ndarray, denoised: np.ndarray
) -> Doubles:
    """Akaike's criterion of each row's fit, with a parameter for each event. Lower is better."""
    found = np.zeros(len(traces))
    for row in range(len(traces)):
        squares = count = parameters = 0.0
        for t in range(traces.shape[1]):
            residual = traces[row, t] - baselines[row] - denoised[row, t]
            squares += residual**2 if abs(residual) < np.inf else 0.0
            count += 1.0 if abs(residual) < np.inf else 0.0
            parameters += 1.0 if events[row, t] > 0 else 0.0
        found[row] = count * np.log(squares) + 2 * parameters if squares > 0 else -np.inf
    return found
