"""With no templates, one strand shows nothing of its time: kinetics and the windows are all."""

import functools
import math

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from molrec_dist.alignment.hmm.lattice import BLOCK_CELLS, Emissions, padded
from molrec_dist.alignment.method import Placement
from molrec_dist.alignment.model.binning import BinnedStrand, knot_positions
from molrec_dist.alignment.options import AlignmentOptions
from molrec_dist.alignment.passes import Asking
from molrec_dist.alignment.posterior.grid import Grid, default_bin_size, running_step
from molrec_dist.alignment.posterior.speeds import at_notch, guess_times, speed_prior
from molrec_dist.alignment.templates.schema import recorded_window

_LEVELS = (np.arange(30) + 0.5) / 30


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
        self._guess = functools.lru_cache(maxsize=64)(self._summarise_prior)

    def place(self, strand: BinnedStrand) -> Asking[Placement | None]:
        yield from ()
        guess = self._guess(len(strand.errors), strand.length)
        if guess is None:
            return None
        low, time, high = guess
        return Placement(np.empty(0), -1, time, low, high, 0.0, np.empty((len(time), 0)), np.nan)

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

    def _summarise_prior(self, bins: int, length: int) -> NDArray[np.float64] | None:
        """The start of each knot's interval, its median, and the end."""
        knots = knot_positions(length, self.bin_size)[:bins]

        def at_speed(notch: int) -> tuple[Grid, NDArray[np.float64], float] | None:
            grid = self._grids[notch]
            lattice = grid.lattice(max(bins // self._group, 1), length)
            nothing = padded(np.empty((0, grid.samples)))
            summary = lattice and lattice.summarise(Emissions.silent(lattice), _LEVELS, nothing)
            if not summary:
                return None
            room = summary.log_evidence - math.log(grid.rate)
            return grid, grid.times(summary.quantiles, knots), room

        guess = guess_times(at_speed, self._speeds)
        if guess is None:
            return None
        times = np.quantile(guess[1], [0.05, 0.5, 0.95], axis=1, method="hazen")
        return np.asarray(times.clip(guess[0].origin, guess[0].end))
