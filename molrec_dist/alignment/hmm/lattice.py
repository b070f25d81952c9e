"""Sums over every path of a strand's bins through time. Knows nothing of calcium."""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from molrec_dist.alignment.hmm import pass_kernels as kernels
from molrec_dist.alignment.hmm.beam_kernels import pass_within_beam
from molrec_dist.alignment.hmm.factor_kernels import Floats, Indices
from molrec_dist.alignment.hmm.steps import Steps
from molrec_dist.alignment.hmm.summary_kernels import summarise
from molrec_dist.compute.memory_kernels import aligned_zeros
from molrec_dist.compute.vectors import LANES

# Cells of forward rows held at once. A larger lattice is recomputed in blocks from checkpoints.
BLOCK_CELLS = 4_000_000
_KEEP_NOTHING = np.empty(0, dtype=np.float32)
_Model = tuple[Floats, int, Steps, Floats, Floats, Indices, Indices, Indices]


class Emissions(NamedTuple):
    """Bin `n` at sample `t` has the log-likelihood ratio `weights[n] @ traces[:, t]`, in bits.

    A binomial or a normal count takes two terms. `traces` comes from `padded`.
    """

    weights: Floats
    traces: Floats

    @classmethod
    def silent(cls, lattice: "Lattice") -> "Emissions":
        """Those of a strand that says nothing, which leave the prior."""
        weights = np.zeros((len(lattice.low), 2), dtype=np.float32)
        return cls(weights, padded(np.zeros((2, lattice.samples))))


class Summary(NamedTuple):
    log_evidence: float
    # Bin x level, in samples: sample `t` spans `t` to `t + 1`.
    quantiles: NDArray[np.float64]
    # Bin x feature.
    means: NDArray[np.float64]
    # How many were computed, if that was counted.
    cells: int = 0


def padded(traces: ArrayLike) -> Floats:
    """Trace x sample, with the spare samples that the kernels read past the end."""
    return np.pad(np.asarray(traces, dtype=np.float32), ((0, 0), (0, LANES)))


class Lattice:
    """The paths on which bin `n` lies from sample `low[n]` to `high[n] - 1`.

    Every start in the first bin's range has weight 1. No range may be empty.
    """

    def __init__(self, steps: Steps, low: Indices, high: Indices, samples: int) -> None:
        self.offsets = kernels.row_offsets(low, high, samples)
        if not len(self.offsets):
            raise ValueError("Each bin needs a range of samples inside the window.")
        self.steps, self.low, self.high, self.samples = steps, low, high, samples
        self._margin = kernels.row_margin(steps)

    @property
    def cells(self) -> int:
        return int(self.offsets[-1])

    @property
    def paths(self) -> tuple[int, int, Steps, Indices, Indices, Indices]:
        """For kernels that run the forward pass themselves."""
        return self.samples, self._margin, self.steps, self.low, self.high, self.offsets

    def log_evidence(self, emissions: Emissions) -> float:
        """The log of the sum over paths, in linear memory. -inf if there is no path."""
        model, row = self._bind(emissions), self._new_row()
        return kernels.forward(*model, row, 1.0, 0, len(self.low), _KEEP_NOTHING, 0.0)[0]

    def summarise(
        self, emissions: Emissions, levels: NDArray[np.float64], features: Floats, beam: float = 0.0
    ) -> Summary | None:
        """Quantiles of each bin's time and means of `padded` features. None if there is no path."""
        self.check(emissions, features)
        quantiles = np.empty((len(self.low), len(levels)))
        means = np.empty((len(self.low), len(features)))
        if self.cells <= BLOCK_CELLS:
            evidence, kept, low, offsets = pass_within_beam(
                emissions.traces, emissions.weights, self.paths, beam, True
            )
            if evidence == -math.inf:
                return None
            summarise(kept, low, offsets, levels, features, quantiles, means, beam * LANES)
            return Summary(evidence, quantiles, means, int(offsets[-1]))

        def visit(start: int, stop: int, block: Floats) -> None:
            layout = self.low[start:stop], self.offsets[start : stop + 1]
            outputs = quantiles[start:stop], means[start:stop]
            summarise(block, *layout, levels, features, *outputs, 0.0)

        evidence = self.sweep(emissions, visit)
        return Summary(evidence, quantiles, means, self.cells) if evidence > -math.inf else None

    def posterior(self, emissions: Emissions) -> Floats:
        """The whole bin x sample matrix. NaN if there is no path."""
        matrix = np.zeros((len(self.low), self.samples), dtype=np.float32)

        def visit(start: int, stop: int, block: Floats) -> None:
            for n in range(start, stop):
                stored = block[self.offsets[n] - self.offsets[start] :]
                matrix[n, self.low[n] : self.high[n]] = stored[: self.high[n] - self.low[n]]

        if self.sweep(emissions, visit) == -math.inf:
            matrix[:] = np.nan
        return matrix

    def sweep(self, emissions: Emissions, visit: Callable[[int, int, Floats], None]) -> float:
        """Run forward and backward, and return the log evidence, or -inf if there is no path.

        `visit(start, stop, block)` gets the posterior of each run of bins, last run first. Bin
        `n` begins at `block[offsets[n] - offsets[start]]`, which is sample `low[n]`.
        """
        model, blocks = self._bind(emissions), self._blocks()
        checkpoints = [(self._new_row(), 1.0)]
        for start, stop in blocks[:-1]:
            row, total = checkpoints[-1][0].copy(), checkpoints[-1][1]
            gained, total = kernels.forward(*model, row, total, start, stop, _KEEP_NOTHING, 0.0)
            if gained == -math.inf:
                return gained
            checkpoints.append((row, total))
        evidence, future, total = 0.0, self._new_row(), 1.0
        for start, stop in reversed(blocks):
            kept = np.empty(self.offsets[stop] - self.offsets[start], dtype=np.float32)
            evidence += kernels.forward(*model, *checkpoints.pop(), start, stop, kept, 0.0)[0]
            if evidence == -math.inf:
                return evidence
            total = kernels.backward(*model, future, total, start, stop, kept)
            if not total:
                return -math.inf
            visit(start, stop, kept)
        return evidence

    def _blocks(self) -> list[tuple[int, int]]:
        # Past some size, smaller blocks would only cost more in checkpoints than they save.
        limit = max(BLOCK_CELLS, math.isqrt(self.cells * self.samples))
        if self.cells <= limit:
            return [(0, len(self.low))]
        edges = np.searchsorted(self.offsets, np.arange(0, self.cells, limit))
        return list(pairwise(sorted({*edges.tolist(), len(self.low)})))

    def _new_row(self) -> Floats:
        return aligned_zeros(self.samples + 2 * self._margin)

    def _bind(self, emissions: Emissions) -> _Model:
        """The arguments with which the forward and backward kernels both begin."""
        weights, traces = emissions
        self.check(emissions, traces)
        layout = self.low, self.high, self.offsets
        return self._new_row(), self._margin, self.steps, traces, weights, *layout

    def check(self, emissions: Emissions, features: Floats) -> None:
        if emissions.weights.shape != (len(self.low), len(emissions.traces)):
            raise ValueError("Emissions need a weight for each bin and trace.")
        if not features.shape[1] >= emissions.traces.shape[1] == self.samples + LANES:
            raise ValueError("The kernels check no bounds: traces must come from `padded`.")
