"""With no templates, one strand shows nothing of its time: kinetics and the windows are all."""

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from molrec_dist.alignment.hmm.factor_kernels import Floats
from molrec_dist.alignment.hmm.lattice import BLOCK_CELLS, padded
from molrec_dist.alignment.method import Placements
from molrec_dist.alignment.model.binning import BinnedStrand, BinnedStrands
from molrec_dist.alignment.options import AlignmentOptions
from molrec_dist.alignment.passes import Run, run_on_cpu
from molrec_dist.alignment.posterior.grid import Grid, default_bin_size, running_step
from molrec_dist.alignment.posterior.mixing import guess, mix
from molrec_dist.alignment.posterior.speeds import at_notch, speed_prior
from molrec_dist.alignment.templates.schema import recorded_window


class UnguidedMethod:
    """Implements `Method`. Its times are guesses, which `--joint` then replaces."""

    def __init__(self, templates: xr.Dataset, options: AlignmentOptions) -> None:
        rate = templates.attrs["rate"]
        usual = default_bin_size(options.polymerase, rate)
        self.bin_size = options.bin_size or usual
        self._group = max(1, round(usual / self.bin_size))
        self._speeds = speed_prior(options.polymerase.speed_sd)
        self._grids = {
            notch: self._grid_for(templates, at_notch(options, notch)) for notch in self._speeds
        }

    def place(self, strands: BinnedStrands, run: Run = run_on_cpu) -> Placements:
        def at_speed(notch: int) -> tuple[Grid, Floats]:
            return self._grids[notch], padded(np.empty((0, self._grids[notch].samples)))

        out, width = Placements.blank(strands, templates=0, covariates=0), strands.errors.shape[1]
        lengths, firsts, kinds = np.unique(strands.lengths, return_index=True, return_inverse=True)
        bins, count = strands.bins[firsts], len(lengths)
        parts, fits = guess(at_speed, self._speeds, np.maximum(bins // self._group, 1), lengths)
        knots = self.bin_size // 2 + self.bin_size * np.arange(width)
        times, _ = mix([parts], np.arange(count), np.ones((2, count)), knots, count)
        times = times.clip(parts.grid.origin, parts.grid.end)
        times[:, np.arange(width) >= bins[:, np.newaxis]] = np.nan
        out.time_low[:], out.time[:], out.time_high[:] = times[:, kinds]
        out.is_placed[:], out.confidence[:] = fits[kinds], 0.0
        return out

    def matrices(self, strand: BinnedStrand, template: int) -> dict[str, NDArray[np.float32]]:
        """None, since they compare a strand with a template."""
        return {}

    def cost(self, bins: int) -> tuple[float, int]:
        samples = max(grid.samples for grid in self._grids.values())
        cells = bins // self._group * samples
        return 2e-4, 12 * min(cells, BLOCK_CELLS) + 100 * samples + 3000 * bins

    def _grid_for(self, templates: xr.Dataset, options: AlignmentOptions) -> Grid:
        rate = templates.attrs["rate"]
        seconds = self._group * self.bin_size * running_step(options.polymerase)
        sampling = min(max(1 / seconds, rate / 5), rate)
        window = recorded_window(templates)
        return Grid(window, options, bin_size=self.bin_size, group=self._group, rate=sampling)
