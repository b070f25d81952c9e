"""The shuffles of many cells, on either device. Both draw the same offsets."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from molrec_dist.compute.devices import Comparison, KernelSet
from molrec_dist.compute.gpu import SHARED_BYTES, WARPS, Gpu, Source, Table
from molrec_dist.io.traces.cuts import Cut
from molrec_dist.timecells import moving_kernels, nulls, paper_kernels, scan_kernels
from molrec_dist.timecells.cleaning import Cell
from molrec_dist.timecells.nulls import Scannable

Doubles = NDArray[np.float64]
Blocks = Sequence[tuple[int, int]]

SHUFFLES = Source("molrec_dist.timecells", "shuffles.cu")
# What `paper_kernels.shuffle_scores` returns.
TALLIES = ("ti_score", "by_mean", "by_information", "by_ratio", "ratio_sum")


class Rotatable(NamedTuple):
    # Trial x frame, on a scale near 1.
    trials: Doubles
    key: np.uint64
    # Frames in the ridge.
    ridge: int
    # To lose to so many shuffles is to fail a method, whatever the rest do.
    hopeless: int


def scan(cells: Sequence[Scannable], most: int, gpu: Gpu | None) -> Doubles:
    """Cell x (statistic, p-value, shuffles used)."""
    found: list[Any]
    if gpu is None:
        found = [_scan_here(cell, most) for cell in cells]
    else:
        with gpu.batches([_scan_bytes(cell) for cell in cells], "cell") as batches:
            found = [row for batch in batches for row in _scan(gpu, cells[batch], most)]
    out = np.array(found).reshape(len(cells), 3)
    out[:, 1] = (1 + out[:, 1]) / (1 + out[:, 2])
    return out


def _scan_here(cell: Scannable, most: int) -> tuple[float, int, int]:
    laid, places, moves, contrasts, precisions, key = cell
    if moves.reach:
        return scan_kernels.scan_moved(*cell, most)
    return scan_kernels.scan_rotated(laid, len(places), contrasts, precisions, key, most)


def tally(cells: Sequence[Rotatable], blocks: Blocks, gpu: Gpu | None) -> Doubles:
    """Cell x block x `TALLIES`."""
    found: list[tuple[float, ...]]
    if gpu is None or not blocks:
        found = [
            paper_kernels.shuffle_scores(cell.trials, cell.ridge, cell.key, *block, cell.hopeless)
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


def _scan_room(cell: Scannable) -> int:
    """A row of sums for each scale, and each trial's place."""
    return int(cell.contrasts.before_scales.max() + 1) * cell.contrasts.bins + len(
        cell.moves.origins
    )


def _scan_bytes(cell: Scannable) -> int:
    arrays = (cell.laid, cell.places, *cell.moves[:3], *cell.contrasts[1:])
    return 2 * sum(array.nbytes for array in arrays) + 4 * WARPS * _scan_room(cell) + 4096


class _Launch:
    def __init__(self, gpu: Gpu) -> None:
        self._gpu, self._shared = gpu, 0
        self.table = Table(gpu, SHUFFLES, "Cell")

    def add(self, key: np.uint64, laid: np.ndarray, room: int, **more: object) -> None:
        fits = 4 * WARPS * room <= SHARED_BYTES
        self._shared = max(self._shared, 4 * WARPS * room * fits)
        scratch = None if fits else self.table.scratch(WARPS * room, np.float32)
        self.table.add(
            key=int(key), laid=laid, stride=laid.shape[1], scratch=scratch, room=room, **more
        )

    def run(self, name: str) -> None:
        table = self.table
        self._gpu.launch(SHUFFLES, name, len(table), table.to_device(), shared=self._shared)


def _scan(gpu: Gpu, cells: Sequence[Scannable], most: int) -> list[Doubles]:
    launch = _Launch(gpu)
    slots = [launch.table.output((3,), np.float64) for _ in cells]
    for cell, out in zip(cells, slots, strict=True):
        launch.add(
            cell.key,
            cell.laid,
            _scan_room(cell),
            trials=len(cell.moves.origins),
            frames=len(cell.places),
            places=cell.places,
            **cell.moves._asdict(),
            groups=len(cell.moves.bounds) - 1,
            attempts=moving_kernels.ATTEMPTS,
            **cell.contrasts._asdict(),
            contrasts=len(cell.precisions),
            padded_bins=cell.contrasts.allowed.shape[1],
            levels=int(cell.contrasts.before_scales.max()) + 1,
            precisions=cell.precisions,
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
            sizes = {"trials": count, "frames": frames, "onsets": onsets}
            launch.add(cell.key, laid, count + frames // 3 + 1, **sizes, **prepared, **shuffles)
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
        cells.append(Rotatable(values, np.uint64(2**63 + len(cells)), 3, hopeless=100))
    width, whole = 3 if frames >= 24 else 1, np.arange(frames)
    scanned = [nulls.rotated(cell.trials, whole, width, cell.key) for cell in cells]
    # The first two trials overlap, and no window may cross a break after the second.
    starts, length = [0, frames // 2, *range(2 * frames, trials * frames, frames)], trials * frames
    cut = Cut(starts=starts, frames=frames, stretches=[(0, 2 * frames), (2 * frames, length)])
    for cell, dff in zip(cells, (None, slice(0, frames)) * 2, strict=True):
        known = Cell(cell.trials, whole)
        movable = nulls.Mover(cut, length, dff).prepare(cell.trials.ravel() + 0.5, known)
        assert movable is not None
        scanned.append(nulls.moved(movable, known, frames, width, cell.key))
    both = (None, gpu)
    for on_cpu, on_gpu in zip(*(scan(scanned, 61, device).T for device in both), strict=True):
        yield Comparison("scan_shuffles", on_cpu, on_gpu, 1e-5)
    for on_cpu, on_gpu in zip(*(tally(cells, [(3, 22)], device).T for device in both), strict=True):
        yield Comparison("paper_shuffles", on_cpu, on_gpu, 1e-5)


KERNELS = KernelSet("time-cell", compare_shuffles)
