"""The shuffles of many cells, on either device. Both draw the same offsets."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from molrec_dist.compute.devices import Comparison, KernelSet
from molrec_dist.compute.gpu import SHARED_BYTES, WARPS, Gpu, Source, Table
from molrec_dist.timecells import paper_kernels, rotation_kernels, scan_kernels

Doubles = NDArray[np.float64]
Blocks = Sequence[tuple[int, int]]

SHUFFLES = Source("molrec_dist.timecells", "shuffles.cu")
# What `paper_kernels.shuffle_scores` returns.
TALLIES = ("ti_score", "by_mean", "by_information", "by_ratio", "ratio_sum")


class Rotatable(NamedTuple):
    # Trial x frame, on a scale near 1.
    trials: Doubles
    key: np.uint64
    # Frames in a bin of the scan, and in the ridge.
    width: int
    ridge: int


def scan(cells: Sequence[Rotatable], most: int, gpu: Gpu | None) -> Doubles:
    """Cell x (statistic, p-value, shuffles used)."""
    if gpu is None:
        found = [scan_kernels.scan_test(c.trials, c.width, c.key, most) for c in cells]
        return np.array(found).reshape(len(cells), 3)
    with gpu.batches([_device_bytes(cell, 1) for cell in cells], "cell") as batches:
        out = np.array([row for batch in batches for row in _scan(gpu, cells[batch], most)])
    out = out.reshape(len(cells), 3)
    out[:, 1] = (1 + out[:, 1]) / (1 + out[:, 2])
    return out


def tally(cells: Sequence[Rotatable], blocks: Blocks, gpu: Gpu | None) -> Doubles:
    """Cell x block x `TALLIES`."""
    found: list[tuple[float, ...]]
    if gpu is None or not blocks:
        found = [
            paper_kernels.shuffle_scores(cell.trials, cell.ridge, cell.key, *block)
            for cell in cells
            for block in blocks
        ]
    else:
        with gpu.batches([_device_bytes(cell, len(blocks)) for cell in cells], "cell") as batches:
            found = [row for batch in batches for row in _tally(gpu, cells[batch], blocks)]
    return np.array(found).reshape(len(cells), len(blocks), len(TALLIES))


def _device_bytes(cell: Rotatable, blocks: int) -> int:
    count, frames = cell.trials.shape
    return 32 * count * (frames + 64) + blocks * (512 + 4 * WARPS * (count + 2 * frames))


class _Launch:
    def __init__(self, gpu: Gpu) -> None:
        self._gpu, self._shared = gpu, 0
        self.table = Table(gpu, SHUFFLES, "Cell")

    def add(self, cell: Rotatable, laid: np.ndarray, room: int, **more: object) -> None:
        fits = 4 * WARPS * room <= SHARED_BYTES
        self._shared = max(self._shared, 4 * WARPS * room * fits)
        scratch = None if fits else self.table.scratch(WARPS * room, np.float32)
        sizes = {
            "trials": len(cell.trials),
            "frames": cell.trials.shape[1],
            "stride": laid.shape[1],
        }
        self.table.add(key=int(cell.key), laid=laid, scratch=scratch, room=room, **sizes, **more)

    def run(self, name: str) -> None:
        table = self.table
        self._gpu.launch(SHUFFLES, name, len(table), table.to_device(), shared=self._shared)


def _scan(gpu: Gpu, cells: Sequence[Rotatable], most: int) -> list[Doubles]:
    launch = _Launch(gpu)
    slots = [launch.table.output((3,), np.float64) for _ in cells]
    for cell, out in zip(cells, slots, strict=True):
        laid, places = rotation_kernels.lay_out_bins(cell.trials, cell.width)
        precisions = scan_kernels.null_precisions(cell.trials, cell.width)
        bins = -(-cell.trials.shape[1] // cell.width)
        launch.add(
            cell,
            laid,
            2 * bins + len(cell.trials),
            places=places,
            bins=bins,
            precisions=precisions,
            scales=len(precisions),
            stop=most,
            enough=scan_kernels.EXCEEDANCES,
            out=out,
        )
    launch.run("scan_shuffles")
    return [launch.table.read(out) for out in slots]


def _tally(gpu: Gpu, cells: Sequence[Rotatable], blocks: Blocks) -> Iterator[tuple[float, ...]]:
    launch, slots = _Launch(gpu), []
    for cell in cells:
        count, frames = cell.trials.shape
        prepared = paper_kernels.prepare(cell.trials)._asdict()
        laid, onsets = prepared.pop("laid"), len(prepared["onset_trials"])
        for first, stop in blocks:
            out = launch.table.output((WARPS, len(TALLIES)), np.float64)
            shuffles = {"first": first, "stop": stop, "ridge": cell.ridge, "out": out}
            launch.add(cell, laid, count + frames // 3 + 1, onsets=onsets, **prepared, **shuffles)
            slots.append((out, onsets, frames))
    launch.run("paper_shuffles")
    for out, onsets, frames in slots:
        by_warp = launch.table.read(out)
        yield paper_kernels.information(by_warp[0, 0], onsets, frames), *by_warp[:, 1:].sum(axis=0)


def compare_shuffles(gpu: Gpu, trials: int = 9, frames: int = 107) -> Iterator[Comparison]:
    random, cells = np.random.default_rng(frames), list[Rotatable]()
    for height in (0.0, 0.0, 0.02, 0.3):
        values = 0.5 * random.random((trials, frames)) ** 8
        values[:, frames // 2 : frames // 2 + 3] += height
        cells.append(Rotatable(values, np.uint64(2**63 + len(cells)), 3, 3))
    both = (None, gpu)
    for on_cpu, on_gpu in zip(*(scan(cells, 61, device).T for device in both), strict=True):
        yield Comparison("scan_shuffles", on_cpu, on_gpu, 1e-5)
    for on_cpu, on_gpu in zip(*(tally(cells, [(3, 22)], device).T for device in both), strict=True):
        yield Comparison("paper_shuffles", on_cpu, on_gpu, 1e-5)


KERNELS = KernelSet("time-cell", compare_shuffles)
