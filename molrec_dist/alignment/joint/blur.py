"""Gaussian smoothing of short rows, on which SciPy's filter spends longer in setting up."""

import functools

import numpy as np

from molrec_dist.alignment.joint.walk_kernels import Doubles


@functools.lru_cache(maxsize=16)
def gaussian_taps(width: float, deviations: float) -> Doubles:
    """An odd number, out to so many standard deviations of `width`. They sum to 1."""
    reach = int(deviations * width + 0.5)
    taps = np.exp(-((np.arange(-reach, reach + 1) / width) ** 2) / 2)
    return taps / taps.sum()


def blur(values: Doubles, taps: Doubles) -> Doubles:
    """With zeros beyond their ends."""
    return np.convolve(values, taps)[len(taps) // 2 :][: len(values)]
