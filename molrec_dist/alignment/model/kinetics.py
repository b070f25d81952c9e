"""How long a bin of nucleotides lasts, in samples."""

import functools

import numpy as np
from numpy.typing import NDArray
from scipy.special import betaln, gammainc, gammaincc, xlog1py, xlogy

from molrec_dist.alignment.hmm.steps import Steps
from molrec_dist.alignment.model.polymerase import Polymerase

# The probability that the taps may leave out at either end.
_TRIMMED = 2e-4
# The variance, in samples squared, that rounding both ends of a bin to samples adds.
_ROUNDING_VARIANCE = 1 / 6


def bin_duration_pmf(
    polymerase: Polymerase, *, bin_size: int, rate: float, steps: int
) -> NDArray[np.float64]:
    """The probabilities that a bin lasts 0 to `steps` samples. Longer bins hold the rest."""
    return _duration_pmf(polymerase, bin_size, rate, steps, sharpen=False)


def bin_duration_moments(polymerase: Polymerase, *, bin_size: int) -> tuple[float, float]:
    """The mean and standard deviation of a bin's duration in seconds, pauses included."""
    p, pause, step = polymerase.pause_probability, polymerase.pause_duration, polymerase.mean_step
    mean = (1 - p) * step + p * pause
    square = (1 - p) * step * (step + polymerase.step_scale) + p * 2 * pause**2
    return bin_size * mean, float(np.sqrt(bin_size * max(square - mean**2, 0)))


@functools.lru_cache(maxsize=32)
def bin_steps(polymerase: Polymerase, *, bin_size: int, rate: float) -> Steps:
    """The duration in the form that the kernels take, with its mass and mean kept."""
    mean, spread = (rate * each for each in bin_duration_moments(polymerase, bin_size=bin_size))
    running = bin_size * polymerase.mean_step * rate
    jitter = np.sqrt(running * polymerase.step_scale * rate)
    pauses = bin_size * polymerase.pause_probability
    # A pause or two make an exponential tail. Many make a hump, which the taps must cover.
    longest = running + 3.5 * jitter if pauses <= 1 else mean + spread
    pmf = _duration_pmf(polymerase, bin_size, rate, int(np.ceil(longest)), sharpen=True)
    cumulative = np.cumsum(pmf)
    pmf = pmf[: np.searchsorted(cumulative, 1 - _TRIMMED * (pauses == 0)) + 1]
    shortest = int(np.searchsorted(cumulative, _TRIMMED * cumulative[-1]))
    taps = pmf[shortest:].copy()
    taps[0] = cumulative[shortest]
    beyond = 1 - taps.sum()
    if beyond < (_TRIMMED if pauses == 0 else 1e-12):
        taps[-1] += beyond
        return Steps(shortest, taps.astype(np.float32), 0.0, 0.0)
    excess = max((mean - pmf @ np.arange(len(pmf))) / beyond - len(pmf), 0)
    pole = excess / (1 + excess)
    return Steps(shortest, taps.astype(np.float32), float(beyond * (1 - pole)), float(pole))


def _duration_pmf(
    polymerase: Polymerase, bin_size: int, rate: float, steps: int, *, sharpen: bool
) -> NDArray[np.float64]:
    """Sum over the number of pauses.

    Rounding errors cancel along a real strand but add up along a Markov chain, so `sharpen`
    takes their variance out beforehand, as far as there is any to take.
    """
    p, counts = polymerase.pause_probability, np.arange(bin_size + 1)
    ways = -np.log(bin_size + 1) - betaln(counts + 1, bin_size - counts + 1)
    weights = np.exp(ways + xlogy(counts, p) + xlog1py(bin_size - counts, -p))
    pmf = np.zeros(steps + 1)
    for pauses in counts[(weights > 1e-14) | (counts == 0)]:
        shape, scale = (bin_size - pauses) * polymerase.step_shape, polymerase.step_scale * rate
        if sharpen and shape:
            shape, scale = _sharpened(shape, float(f"{scale:.12g}"))
        term = _rounded_gamma(shape, scale, steps)
        if pauses:
            paused = _rounded_gamma(pauses, polymerase.pause_duration * rate, steps)
            term = _convolve(term, paused)
        pmf += weights[pauses] * term
    return pmf


# A grid's samples shrink with the polymerase's steps, so every speed asks for the same.
@functools.lru_cache(maxsize=256)
def _sharpened(shape: float, scale: float) -> tuple[float, float]:
    """The Gamma that, once rounded, has this one's mean and as nearly as it can its variance."""
    mean, variance = shape * scale, shape * scale**2
    kept = 1 - _ROUNDING_VARIANCE / variance
    if variance < 1:
        # What rounding adds to a narrow duration depends on where in a sample it ends.
        durations = np.arange(int(mean) + 30)
        shares = np.geomspace(1e-3, 1, 40)
        pmfs = [_rounded_gamma(shape / share, scale * share, durations[-1]) for share in shares]
        kept = shares[np.abs(np.array(pmfs) @ (durations - mean) ** 2 - variance).argmin()]
    return shape / kept, scale * kept


def _convolve(first: NDArray[np.float64], second: NDArray[np.float64]) -> NDArray[np.float64]:
    """Cut to the length of `first`. Directly where that is cheap, which keeps tiny tails exact."""
    if len(first) <= 2048:
        return np.convolve(first, second)[: len(first)]
    spectra = np.fft.rfft([first, second], 2 * len(first))
    return np.maximum(np.fft.irfft(spectra[0] * spectra[1])[: len(first)], 0)


def _rounded_gamma(shape: float, scale: float, steps: int) -> NDArray[np.float64]:
    """The sample boundaries crossed in a Gamma time that starts anywhere in a sample."""
    if shape == 0:
        return np.eye(1, steps + 1)[0]
    mean, edges = shape * scale, np.arange(-1.0, steps + 2)
    x = np.maximum(edges, 0) / scale
    # Two integrals of the distribution that differ by a line. Each is exact in its own tail.
    middle = int(np.searchsorted(edges[1:-1], mean))
    early, late = slice(middle + 2), slice(middle, None)
    short = edges[early] * gammainc(shape, x[early]) - mean * gammainc(shape + 1, x[early])
    long = mean * gammaincc(shape + 1, x[late]) - edges[late] * gammaincc(shape, x[late])
    slopes = [each[1:] - each[:-1] for each in (short, long)]
    return np.maximum(np.concatenate([each[1:] - each[:-1] for each in slopes]), 0)
