"""Time-cell detection as a plain function."""

from typing import Unpack

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from molrec_dist import keywords
from molrec_dist.compute.devices import Device, choose_here, to_host
from molrec_dist.compute.streams import draw_seed
from molrec_dist.errors import InputError
from molrec_dist.io.arrays import check_rate
from molrec_dist.io.traces.cuts import Cut, baseline_frames
from molrec_dist.io.traces.source import LABELS
from molrec_dist.jobs.schema import build_dataset
from molrec_dist.options import documented
from molrec_dist.timecells import options as declared
from molrec_dist.timecells.calling import make_calls
from molrec_dist.timecells.measuring import Measurer, shuffle_blocks
from molrec_dist.timecells.shuffling import KERNELS


@documented()
def detect(
    trials: ArrayLike,
    *,
    rate: float,
    start: float = 0.0,
    seed: int | None = None,
    device: Device = "auto",
    **options: Unpack[keywords.Detection],
) -> xr.Dataset:
    """Find cells that fire at a reliable time within trials, on one core or a GPU.

    Parameters
    ----------
    trials : array_like
        Cell x trial x frame.
    rate : float
        Frames a second.
    start : float
        The time of frame 0, in seconds.
    seed : int, optional
        The seed of the random numbers. By default one is drawn.
    device : {"auto", "cpu", "gpu"}
        Where to compute. "auto" takes a GPU if there is one.
    **options
        Those of `keywords.Detection`, which `help()` lists here.

    Returns
    -------
    xarray.Dataset
        The result of `Session.timecells`, in memory. `is_time_cell` is the recommended call.

    References
    ----------
    Ananthamurthy and Bhalla (2023). Synthetic data resource and benchmarks for time cell analysis
    and detection algorithms. eNeuro.

    Examples
    --------
    >>> made = mr.timecells.simulate(cells=6, trials=30, regime="canonical", seed=1)
    >>> result = mr.timecells.detect(made["trials"], rate=14.5, seed=1)
    >>> result["is_time_cell"].values.tolist()
    [True, True, True, False, False, False]
    """
    checked = declared.DetectionOptions.checked(**options)
    array = np.asarray(to_host(trials))
    if array.ndim != 3 or array.dtype.kind not in "biuf" or not len(array):
        raise InputError(
            f"The trials are {array.dtype} of shape {array.shape}. Give cell x trial x frame."
        )
    declared.check_trials("The array", *array.shape[1:])
    rate, seed = check_rate(rate), draw_seed() if seed is None else seed
    time = start + np.arange(array.shape[2]) / rate
    choice = choose_here(device, KERNELS)
    cells, count, frames = array.shape
    baseline = baseline_frames(checked.baseline, time, rate, (start, start + frames / rate))
    cut = Cut.end_to_end(count, frames, 0, frames, baseline)
    measurer = Measurer(
        checked, time, rate, cut=cut, length=count * frames, seed=seed, cells=cells, gpu=choice.gpu
    )
    measures = measurer.measure(array.reshape(cells, -1), 0, shuffle_blocks(checked))
    values, attrs = make_calls(measures.fields, measures.tallies, checked)
    values |= measures._asdict() | {"time": time, "cell": np.arange(len(array)).astype(str)}
    if "detected" in values:
        values["method"] = np.array(declared.METHODS)
    variables = [
        *declared.RECOMMENDED,
        *declared.BASELINE,
        *declared.PAPER,
        *declared.AVERAGES,
        declared.TIME,
        LABELS[0],
    ]
    attrs |= {"kind": "timecells", "seed": seed, "parameters": checked.model_dump(), "rate": rate}
    return build_dataset(
        variables, values, attrs | {"trials": array.shape[1], "devices": [choice.label]}
    )
