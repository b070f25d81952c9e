"""From strands to rows of a result, by either method."""

import functools
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from molrec_dist.alignment import variables
from molrec_dist.alignment.gpu.launch import run_on_gpu
from molrec_dist.alignment.method import Method
from molrec_dist.alignment.model.binning import (
    BinnedStrands,
    bin_strand,
    bin_strands,
    knot_positions,
)
from molrec_dist.alignment.model.constants import CONSTANTS
from molrec_dist.alignment.model.response import Response
from molrec_dist.alignment.options import AlignmentOptions
from molrec_dist.alignment.passes import Run, run_on_cpu
from molrec_dist.alignment.templates.loading import check_windows
from molrec_dist.alignment.templates.tuning import fit_tunings, tuning_variables
from molrec_dist.alignment.variables import Status
from molrec_dist.compute.gpu import Gpu
from molrec_dist.jobs.schema import Variable

if TYPE_CHECKING:
    from molrec_dist.io.strands import StrandBatch

# For the strands that are placed together. Larger batches save a CPU nothing more, but a GPU needs
# them to fill its blocks.
_BATCH_BYTES, _GPU_BATCH_BYTES = 2**25, 2**27


class Aligner:
    """Templates and options, made ready for strands of up to `length` nucleotides."""

    def __init__(self, templates: xr.Dataset, options: AlignmentOptions, *, length: int) -> None:
        check_windows(templates, options)
        self.templates, self.options = templates, options
        self.method = _build_method(templates, options)
        is_rising = Response.of(options.polymerase, options.sequencing_error).steepness > 0
        quiet = float(options.polymerase.error_rate(CONSTANTS.quiet_calcium)) if is_rising else 0.0
        self._least_error_rate = quiet if options.min_error_rate is None else options.min_error_rate
        self.positions = knot_positions(max(length, self.method.bin_size), self.method.bin_size)
        self.has_templates = templates.sizes["template"] > 0
        speed = [variables.SPEED] * (
            options.method == "posterior" and options.polymerase.speed_sd > 0
        )
        self._per_strand = self._wanted(
            [*variables.PER_STRAND, *speed, *tuning_variables(templates)]
        )
        self.matrix_variables = [variables.SIMILARITY]
        if options.method == "posterior":
            self.matrix_variables.append(variables.POSTERIOR)

    def describe(
        self, *, has_truth: bool, chosen: Sequence[int]
    ) -> tuple[list[Variable], dict[str, np.ndarray]]:
        """The result's variables, and the values of those that no strand affects."""
        declared = [*self._per_strand, *self._wanted(variables.SHARED)]
        shared = ("sample_time", "template") if self.has_templates else ("sample_time",)
        constants = {name: self.templates[name].to_numpy() for name in shared}
        constants["position"] = self.positions
        if "direction" in self.templates:
            declared.append(variables.TEMPLATE_DIRECTION)
            constants["template_direction"] = self.templates["direction"].to_numpy()
        if has_truth:
            declared += [variables.TRUE_TIME, variables.TRUE_DIRECTION]
        if chosen:
            declared += [variables.CHOSEN, *self.matrix_variables]
            constants["chosen"] = np.array(chosen)
        return declared, constants

    def _wanted(self, declared: Sequence[Variable]) -> list[Variable]:
        return [v for v in declared if self.has_templates or v.name not in variables.OF_TEMPLATES]

    def sizes(self, strands: int) -> dict[str, int]:
        shared = {dim: self.templates.sizes[dim] for dim in ("template", "sample")}
        return shared | {"strand": strands, "knot": len(self.positions)}

    def batch_bytes(self, strands: int) -> int:
        """The working memory of `align` for so many strands, beyond that of the method's `cost`."""
        return min(strands * self._bytes_in_a_batch(len(self.positions)), _BATCH_BYTES)

    def _bytes_in_a_batch(self, bins: int) -> int:
        return 1000 * (bins + 15) + 200 * self.templates.sizes["template"]

    def align(self, batch: "StrandBatch", gpu: Gpu | None = None) -> dict[str, np.ndarray]:
        sizes = self.sizes(len(batch.errors))
        rows = {variable.name: variable.unwritten(sizes) for variable in self._per_strand}
        rows |= {"strand": batch.names, "cell_of_strand": batch.cells}
        strands = bin_strands(batch.errors, self.method.bin_size)
        run: Run = functools.partial(run_on_gpu, gpu) if gpu else run_on_cpu
        for chosen in self._batches(strands, self._triage(strands, rows), gpu):
            self._place(strands.take(chosen), run, rows, chosen)
        rows["status"][~batch.matched] = Status.NO_MATCH
        if batch.true_time is not None:
            reached = self.positions[self.positions < batch.true_time.shape[1]]
            rows["true_time"] = variables.TRUE_TIME.unwritten(sizes)
            rows["true_time"][:, : len(reached)] = batch.true_time[:, reached]
            rows["true_direction"] = variables.TRUE_DIRECTION.unwritten(sizes)
            if batch.true_direction is not None:
                rows["true_direction"][:] = batch.true_direction
        return rows

    def _triage(self, strands: BinnedStrands, rows: Mapping[str, np.ndarray]) -> np.ndarray:
        """Write what needs no alignment. Returns the rows that are worth aligning."""
        trials, rates = strands.trials.sum(axis=1), rows["error_rate"]
        rows["length"][:] = strands.lengths
        rates[trials > 0] = strands.errors.sum(axis=1)[trials > 0] / trials[trials > 0]
        faults = [strands.lengths == 0, trials == 0, rates < self._least_error_rate]
        statuses = [Status.EMPTY, Status.TOO_SHORT, Status.TOO_QUIET]
        rows["status"][:] = np.select(faults, statuses, Status.TOO_LONG)
        return np.flatnonzero(rows["status"] == Status.TOO_LONG)

    def _batches(
        self, strands: BinnedStrands, rows: np.ndarray, gpu: Gpu | None
    ) -> Iterator[np.ndarray]:
        """From the longest down, so that little of a batch is padding."""
        waiting = rows[np.argsort(-strands.lengths[rows], kind="stable")]
        while len(waiting):
            each = self._bytes_in_a_batch(strands.bins[waiting[0]])
            batches = -(-len(waiting) * each // (_GPU_BATCH_BYTES if gpu else _BATCH_BYTES))
            chosen, waiting = np.split(waiting, [max(1, len(waiting) // batches)])
            yield chosen

    def _place(
        self, strands: BinnedStrands, run: Run, rows: Mapping[str, np.ndarray], chosen: np.ndarray
    ) -> None:
        found = self.method.place(strands, run)
        values = vars(found) | {"status": np.full(len(chosen), Status.OK)}
        values |= fit_tunings(strands, found.covariates, self.templates, self.options)
        if self.has_templates:
            values["best_template"] = found.score.argmax(axis=1)
        for name in values.keys() & rows.keys():
            placed = values[name][found.is_placed]
            region: tuple[Any, ...] = chosen[found.is_placed], *map(slice, placed.shape[1:])
            rows[name][region] = placed

    def matrices(self, strand: NDArray[np.int8], template: int) -> dict[str, np.ndarray]:
        """One strand's matrices, as 1 x knot x sample. NaN where it has no time."""
        sizes = self.sizes(1) | {"chosen": 1}
        padded = {variable.name: variable.unwritten(sizes) for variable in self.matrix_variables}
        if template >= 0:
            binned = bin_strand(strand, self.method.bin_size)
            for name, matrix in self.method.matrices(binned, template).items():
                padded[name][0, : len(matrix)] = matrix
        return padded


def _build_method(templates: xr.Dataset, options: AlignmentOptions) -> Method:
    if not templates.sizes["template"]:
        from molrec_dist.alignment.posterior.unguided import UnguidedMethod

        return UnguidedMethod(templates, options)
    if options.method == "paper":
        from molrec_dist.alignment.paper.method import PaperMethod

        return PaperMethod(templates, options)
    from molrec_dist.alignment.posterior.method import PosteriorMethod

    return PosteriorMethod(templates, options)
