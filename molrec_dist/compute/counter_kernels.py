"""Random numbers for kernels, as a pure function of a key and a counter.

This is SplitMix64 (Steele, Lea and Flood 2014). Any part of a stream can be had without the rest,
so work can be split anywhere and still give the same result.
"""

import numpy as np

from molrec_dist.compute.jit import kernel

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_FIRST, _SECOND = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)
_HALF, _LOW = np.uint64(32), np.uint64(0xFFFFFFFF)


@kernel(inline=True)
def random_bits(key: np.uint64, counter: int) -> np.uint64:
    bits = np.uint64(key) + (np.uint64(counter) + np.uint64(1)) * _GOLDEN
    bits = (bits ^ (bits >> np.uint64(30))) * _FIRST
    bits = (bits ^ (bits >> np.uint64(27))) * _SECOND
    return bits ^ (bits >> np.uint64(31))


@kernel(inline=True)
def two_below(bits: np.uint64, first: int, second: int) -> tuple[int, int]:
    """Integers below two limits. Each is uniform to within its limit over 2**32."""
    high, low = (bits >> _HALF) * np.uint64(first), (bits & _LOW) * np.uint64(second)
    return np.intp(high >> _HALF), np.intp(low >> _HALF)  # type: ignore[return-value]


@kernel(inline=True)
def unit_interval(bits: np.uint64) -> float:
    """Uniform in [0, 1), from the upper 53 bits."""
    return np.int64(bits >> np.uint64(11)) * 2.0**-53


@kernel
def row_key(key: np.uint64, row: int) -> np.uint64:
    """A row's own key. Far cheaper than a NumPy generator for each of a million rows."""
    return random_bits(key, row)
