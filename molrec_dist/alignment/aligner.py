"""From strands to rows of a result, by either method."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from molrec_dist.alignment import variables
from molrec_dist.alignment.gpu.launch import answer_on_gpu
from molrec_dist.alignment.method import Method
from molrec_dist.alignment.model.binning import bin_strand, knot_positions
from molrec_dist.alignment.model.constants import CONSTANTS
from molrec_dist.alignment.model.response import Response
from molrec_dist.alignment.options import AlignmentOptions
from molrec_dist.alignment.passes import Asking, answer_in_step
from molrec_dist.alignment.templates.loading import check_windows
from molrec_dist.alignment.templates.tuning import fit_tuning, tuning_variables
from molrec_dist.alignment.variables import Status
from molrec_dist.compute.gpu import Gpu
from molrec_dist.jobs.schema import Variable

if TYPE_CHECKING:
    from molrec_dist.io.strands import StrandBatch

# For the strands whose searches are under way together on a CPU.
_WAITING_BYTES, _MOST_AT_ONCE = 2**24, 32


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
        waiting_bytes = 1500 * len(self.positions) + 16 * templates.sizes["sample"]
        self._at_once = min(max(1, _WAITING_BYTES // waiting_bytes), _MOST_AT_ONCE)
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

    def align(self, batch: "StrandBatch", gpu: Gpu | None = None) -> dict[str, np.ndarray]:
        sizes = self.sizes(len(batch.errors))
        rows = {variable.name: variable.unwritten(sizes) for variable in self._per_strand}
        rows |= {"strand": batch.names, "cell_of_strand": batch.cells}
        askings = [self._align_row(strand, rows, row) for row, strand in enumerate(batch.errors)]
        statuses = answer_on_gpu(gpu, askings) if gpu else answer_in_step(askings, self._at_once)
        rows["status"][:] = np.where(batch.matched, statuses, Status.NO_MATCH)
        if batch.true_time is not None:
            reached = self.positions[self.positions < batch.true_time.shape[1]]
            rows["true_time"] = variables.TRUE_TIME.unwritten(sizes)
            rows["true_time"][:, : len(reached)] = batch.true_time[:, reached]
            rows["true_direction"] = variables.TRUE_DIRECTION.unwritten(sizes)
            if batch.true_direction is not None:
                rows["true_direction"][:] = batch.true_direction
        return rows

    def _align_row(
        self, strand: NDArray[np.int8], rows: Mapping[str, np.ndarray], row: int
    ) -> Asking[Status]:
        binned = bin_strand(strand, self.method.bin_size)
        rows["length"][row] = binned.length
        trials = binned.trials.sum()
        if trials == 0:
            return Status.TOO_SHORT if binned.length else Status.EMPTY
        rows["error_rate"][row] = binned.errors.sum() / trials
        if rows["error_rate"][row] < self._least_error_rate:
            return Status.TOO_QUIET
        placement = yield from self.method.place(binned)
        if placement is None:
            return Status.TOO_LONG
        for name in ("time", "time_low", "time_high"):
            rows[name][row, : len(binned.errors)] = getattr(placement, name)
        if self.has_templates:
            rows["score"][row] = placement.score
            rows["best_template"][row] = placement.best_template
        rows["confidence"][row] = placement.confidence
        if "speed" in rows:
            rows["speed"][row] = placement.speed
        tuning = fit_tuning(binned, placement.covariates, self.templates, self.options)
        for name, value in tuning.items():
            rows[name][row] = value
        return Status.OK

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
