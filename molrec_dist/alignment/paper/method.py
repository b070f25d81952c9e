"""The method of Cybulski et al. (2017): the best path, with the past discounted."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.special import gammaln

from molrec_dist.alignment.method import Placements
from molrec_dist.alignment.model.binning import BinnedStrand, BinnedStrands
from molrec_dist.alignment.model.kinetics import bin_duration_pmf
from molrec_dist.alignment.options import AlignmentOptions
from molrec_dist.alignment.paper import kernels
from molrec_dist.alignment.passes import Run, run_on_cpu
from molrec_dist.compute.memory import aligned_empty
from molrec_dist.compute.vectors import LANES
from molrec_dist.errors import InputError
from molrec_dist.wording import plural

# Look-back steps a second on one core, for sizing shards.
_STEPS_A_SECOND = 1.5e10
_LEAST_PROBABILITY = 1e-12


class BestPath(NamedTuple):
    # Each template's last entry, and the samples of the best one's path.
    score: NDArray[np.float64]
    path: NDArray[np.int64]


class PathModel:
    """`rates` is template x sample. `start` and `end` are the first and last samples allowed."""

    def __init__(
        self,
        rates: np.ndarray,
        steps: NDArray[np.float32],
        kept: float,
        start: tuple[int, int],
        end: tuple[int, int],
    ) -> None:
        self.steps, self.kept, self.start, self.end = steps, kept, start, end
        rates = np.clip(rates, _LEAST_PROBABILITY, 1 - _LEAST_PROBABILITY)
        self.log_error = np.log(rates).astype(np.float32)
        self.log_correct = np.log1p(-rates).astype(np.float32)
        self.look_back = kernels.plan_look_back(steps)
        self._striped = kernels.stripe(self.log_error), kernels.stripe(self.log_correct)
        first_row = np.full(rates.shape[1], -np.inf)
        first_row[start[0] : start[1] + 1] = 0
        self._first_row = kernels.stripe(first_row, fill=-np.inf)
        self.row_length = len(self._first_row) + len(steps) * LANES

    def best_path(self, strand: BinnedStrand) -> BestPath | None:
        bins, halo = len(strand.errors), len(self.steps)
        # The best template's rows are kept, and the next template fills the other buffer.
        rows, best_rows = aligned_empty(2, bins + 1, self.row_length)
        score = np.full(len(self.log_error), -np.inf)
        best = best_end = -1
        for template, (log_error, log_correct) in enumerate(zip(*self._striped, strict=True)):
            kernels.fill_rows(
                strand.errors,
                strand.trials,
                log_error,
                log_correct,
                self._first_row,
                self.look_back,
                self.kept,
                rows,
            )
            end, score[template] = kernels.best_end(rows[bins - 1], halo, *self.end)
            if end < 0:
                return None
            if best < 0 or score[template] > score[best]:
                best, best_end, rows, best_rows = template, end, best_rows, rows
        return BestPath(score, kernels.trace_back(best_rows[:bins], self.steps, best_end))


class PathSearch(NamedTuple):
    model: PathModel
    strands: list[BinnedStrand]

    def on_cpu(self) -> list[BestPath | None]:
        return [self.model.best_path(strand) for strand in self.strands]


class PaperMethod:
    """Implements `Method`."""

    def __init__(self, templates: xr.Dataset, options: AlignmentOptions) -> None:
        polymerase, rate = options.polymerase, templates.attrs["rate"]
        self.bin_size = options.bin_size or polymerase.paper_bin_size
        discount = polymerase.paper_discount if options.discount is None else options.discount
        self._kept = 1 - discount
        self._times = templates["sample_time"].to_numpy()
        self._covariates = (
            templates["covariates"].to_numpy()
            if "covariates" in templates
            else np.empty((len(self._times), 0))
        )
        written = polymerase.error_rate(templates["calcium"].to_numpy())
        # Windows speak of the first and last nucleotide; a knot is half a bin inside.
        half_bin = self.bin_size // 2 * polymerase.mean_step
        self._model = PathModel(
            written + options.sequencing_error * (1 - written),
            _weighted_steps(options, self.bin_size, rate, len(self._times)),
            self._kept,
            self._samples_within(options.start_window, half_bin),
            self._samples_within(options.end_window, -half_bin),
        )

    def _samples_within(self, window: tuple[float, float] | None, shift: float) -> tuple[int, int]:
        if window is None:
            return 0, len(self._times) - 1
        first, last = (int(np.abs(self._times - (edge + shift)).argmin()) for edge in window)
        return first, last

    def place(self, strands: BinnedStrands, run: Run = run_on_cpu) -> Placements:
        sizes = {"templates": len(self._model.log_error), "covariates": self._covariates.shape[1]}
        out, rows = (
            Placements.blank(strands, **sizes),
            np.flatnonzero(strands.bins <= len(self._times)),
        )
        asked = PathSearch(self._model, [strands.one(row) for row in rows.tolist()])
        for row, strand, found in zip(rows.tolist(), asked.strands, run(asked), strict=True):
            if found is None:
                continue
            (score, path), bins = found, len(strand.errors)
            # The binomial coefficients are the same on every path, so the kernel leaves them out.
            coefficients = _log_ways(strand) @ self._kept ** np.arange(bins)[::-1]
            out.is_placed[row], out.score[row] = True, score / self._kept + coefficients
            out.time[row, :bins] = self._times[path]
            out.covariates[row, :bins] = self._covariates[path]
        return out

    def matrices(self, strand: BinnedStrand, template: int) -> dict[str, NDArray[np.float32]]:
        counts = np.column_stack([strand.errors, strand.trials - strand.errors, _log_ways(strand)])
        terms = np.ones((3, len(self._times)), dtype=np.float32)
        terms[0], terms[1] = self._model.log_error[template], self._model.log_correct[template]
        return {"similarity": counts.astype(np.float32) @ terms}

    def cost(self, bins: int) -> tuple[float, int]:
        steps = bins * self._model.log_error.size * (len(self._model.look_back.lags) + 10)
        return steps / _STEPS_A_SECOND, 2 * 4 * min(bins, len(self._times)) * self._model.row_length


def _weighted_steps(
    options: AlignmentOptions, bin_size: int, rate: float, samples: int
) -> NDArray[np.float32]:
    """The kinetic term of a step of 1, 2, ... samples, up to the look-back."""
    longest = min(round(options.look_back * rate), samples)
    running = bin_size * options.polymerase.mean_step
    if longest < 1 or running > options.look_back:
        raise InputError(
            f"A bin of {bin_size} nucleotides lasts {running:.3g} s without pausing, and a sample "
            f"{1 / rate:.3g} s, but `look_back` is {options.look_back:g} s. Raise it, or lower "
            "`bin_size`."
        )
    if running * rate < 0.5:
        raise InputError(
            f"The paper's method moves at least one sample ({1 / rate:.3g} s) a bin, but a bin of "
            f"{plural(bin_size, 'nucleotide')} lasts {running:.3g} s. Raise `bin_size`, make "
            "templates with a finer `resolution`, or use the posterior method."
        )
    pmf = bin_duration_pmf(options.polymerase, bin_size=bin_size, rate=rate, steps=longest)[1:]
    return (options.kinetic_weight * np.log(np.maximum(pmf, 1e-300))).astype(np.float32)


def _log_ways(strand: BinnedStrand) -> NDArray[np.float64]:
    right = strand.trials - strand.errors
    return gammaln(strand.trials + 1) - gammaln(strand.errors + 1) - gammaln(right + 1)
