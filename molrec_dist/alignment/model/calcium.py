"""From activity to the standardised calcium that the polymerase senses."""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.linalg import solve_banded

CALCIUM_DECAY = 0.2


def filter_calcium(
    activity: ArrayLike, *, rate: float, decay: float = CALCIUM_DECAY
) -> NDArray[np.float64]:
    """Spike counts or rates through an exponential of `decay` seconds. Time is the last axis.

    The filter starts at the mean level, since the neuron was not silent before the window.
    """
    values = np.asarray(activity, dtype=np.float64)
    mean = values.mean(axis=-1, keepdims=True)
    kept = np.exp(-1 / (rate * decay))
    # y[t] - kept * y[t - 1] = x[t] as a banded system: scipy.signal takes seconds to import.
    bands = np.tile([[1.0], [-kept]], values.shape[-1])
    drive = ((1 - kept) * (values - mean)).reshape(-1, values.shape[-1])
    return solve_banded((1, 0), bands, drive.T, check_finite=False).T.reshape(values.shape) + mean


def standardise(calcium: ArrayLike) -> NDArray[np.float64]:
    """Z-score over the last axis. A trace that is flat to rounding error becomes zeros."""
    values = np.asarray(calcium, dtype=np.float64)
    centred = values - values.mean(axis=-1, keepdims=True)
    spread = centred.std(axis=-1, keepdims=True)
    varies = spread > 1e-12 * np.abs(values).max(axis=-1, keepdims=True)
    return np.divide(centred, spread, out=np.zeros_like(centred), where=varies)
