"""What this installation has, whether its GPU kernels are right, and how fast each device is."""

import platform
import time
from collections.abc import Callable, Iterator
from importlib import metadata
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from dask.system import CPU_COUNT
from distributed.system import MEMORY_LIMIT

from molrec_dist import alignment, timecells, traces
from molrec_dist.alignment.gpu import self_check
from molrec_dist.alignment.simulation import synthetic
from molrec_dist.compute import devices
from molrec_dist.compute.devices import Device, KernelSet
from molrec_dist.compute.vectors import LANES
from molrec_dist.timecells import shuffling
from molrec_dist.traces import gpu, tiles
from molrec_dist.version import __version__
from molrec_dist.wording import plural

_PACKAGES = ("numpy", "numba", "dask", "distributed", "zarr", "xarray")
_EXTRAS = {
    "bam": ("pysam",),
    "s3": ("s3fs",),
    "service": ("fastapi", "uvicorn"),
    "hpc": ("dask-jobqueue",),
    "gpu": ("cupy-cuda12x", "cupy-cuda13x", "cupy", "dask-cuda"),
}
# Each trial grows until it takes this long, so that a fast device gets enough to do.
_TRIAL_SECONDS = 0.3
_LARGEST_TRIAL = 1024
# Those of the default polymerase and the default simulation, so that the speed is a real job's.
_NUCLEOTIDES, _SAMPLES, _RATE = 12_000, 5_200, 20
_NEURONS = 8


class Finding(NamedTuple):
    subject: str
    text: str
    is_good: bool = True


class _Trial(NamedTuple):
    kernels: KernelSet
    unit: str
    # From a size, to a function of the device that returns how many units it did.
    prepare: Callable[[int], Callable[[Device], int]]


def _versions(names: tuple[str, ...]) -> str:
    installed = {
        each.name.lower().replace("_", "-"): each.version for each in metadata.distributions()
    }
    return ", ".join(f"{name} {installed[name]}" for name in names if name in installed)


def examine() -> Iterator[Finding]:
    yield Finding(
        "molrec-dist", f"{__version__}, Python {platform.python_version()}, {platform.platform()}"
    )
    yield Finding("packages", _versions(_PACKAGES))
    for extra, names in _EXTRAS.items():
        yield Finding(f"extra: {extra}", _versions(names) or "not installed")
    yield Finding("CPU", f"{plural(CPU_COUNT, 'core')}, {LANES} lanes, {MEMORY_LIMIT / 1e9:.0f} GB")
    reason = devices.why_no_gpu()
    device = None if reason else devices.current_gpu()
    yield Finding(
        "GPU",
        f"{device.name}, {device.budget() / 1e9:.1f} GB to use" if device else f"none: {reason}",
    )
    for kernels, unit, prepare in _trials():
        text = f"{_rate(prepare, 'cpu'):,.0f} {unit}/s on one core"
        fault = devices.self_check(device, kernels) if device else None
        if device and not fault:
            text += f", {_rate(prepare, 'gpu'):,.0f} on the GPU; self-check passed"
        yield Finding(kernels.name, f"{text}. {fault}" if fault else text, not fault)


def _rate(prepare: Callable[[int], Callable[[Device], int]], device: Device) -> float:
    """Units a second, less what any call costs to set up, which a real job pays only once."""

    def timed(size: int) -> tuple[int, float]:
        work, started = prepare(size), time.perf_counter()
        return work(device), time.perf_counter() - started

    timed(1)
    least_units, least_seconds = units, seconds = timed(1)
    size = 1
    while size < _LARGEST_TRIAL and seconds - least_seconds < _TRIAL_SECONDS:
        size *= 4
        units, seconds = timed(size)
        if seconds - least_seconds >= _TRIAL_SECONDS:
            # A larger trial may be the first to need a kernel, and loading that is no work.
            units, seconds = timed(size)
    if seconds < 2 * least_seconds:
        return units / seconds
    return (units - least_units) / (seconds - least_seconds)


def _reaching() -> tuple[np.ndarray, xr.Dataset]:
    """Strands and their templates. Noise would not do: the search prunes by what fits."""
    velocity = synthetic.reaching_velocity(_SAMPLES, rate=_RATE, seed=0)
    spikes = [synthetic.cosine_neuron(n, velocity, rate=_RATE, seed=0)[1] for n in range(_NEURONS)]
    made = alignment.simulate_strands(
        spikes, rate=_RATE, strands=4, polymerase={"length": _NUCLEOTIDES}, seed=0
    )
    return made["errors"].to_numpy(), alignment.cosine_templates(velocity, rate=_RATE)


def _trials() -> list[_Trial]:
    random = np.random.default_rng(0)
    errors, templates = _reaching()

    def noise(*shape: int) -> np.ndarray:
        return 1 + random.random(shape, np.float32)

    def align(method: Any) -> Callable[[int], Callable[[Device], int]]:
        def prepare(size: int) -> Callable[[Device], int]:
            strands = errors[np.arange(size) % len(errors)]
            return lambda on: alignment.align(strands, templates, method=method, device=on).sizes[
                "strand"
            ]

        return prepare

    def dff(size: int) -> Callable[[Device], int]:
        values = noise(64 * size, 1000)
        return lambda on: len(traces.dff(values, rate=30, device=on))

    def similarity(size: int) -> Callable[[Device], int]:
        values = noise(256 * int(size**0.5), 1000)
        return lambda on: len(traces.similarity(values, device=on)) ** 2

    def detect(size: int) -> Callable[[Device], int]:
        values = noise(size, 20, 60)
        return lambda on: timecells.detect(values, rate=10, shuffles=200, seed=0, device=on).sizes[
            "cell"
        ]

    return [
        *(_Trial(kernels, "strands", align(name)) for name, kernels in self_check.KERNELS.items()),
        _Trial(gpu.KERNELS, "traces", dff),
        _Trial(tiles.KERNELS, "pairs", similarity),
        _Trial(shuffling.KERNELS, "cells", detect),
    ]
