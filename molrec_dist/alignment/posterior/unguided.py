"""With no templates, one strand shows nothing of its time: kinetics and the windows are all."""

import functools

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from molrec_dist.alignment.hmm.lattice import BLOCK_CELLS, Emissions, Summary, padded
from molrec_dist.alignment.method import Placement
from molrec_dist.alignment.model.binning import BinnedStrand, knot_positions
from molrec_dist.alignment.options import AlignmentOptions
from molrec_dist.alignment.passes import Asking
from molrec_dist.alignment.posterior.grid import Grid, default_bin_size, running_step
from molrec_dist.alignment.templates.schema import recorded_window

_LEVELS = np.array([0.05, 0.5, 0.95])


class UnguidedMethod:
    """Implements `Method`. Its times are guesses, which `--joint` then replaces."""

    def __init__(self, templates: xr.Dataset, options: AlignmentOptions) -> None:
        rate = templates.attrs["rate"]
        usual = default_bin_size(options.polymerase, rate)
        self.bin_size = options.bin_size or usual
        group = max(1, round(usual / self.bin_size))
        seconds = group * self.bin_size * running_step(options.polymerase)
        sampling = min(max(1 / seconds, rate / 5), rate)
        self._grid = Grid(
            recorded_window(templates), options, bin_size=self.bin_size, group=group, rate=sampling
        )
        self._prior = functools.lru_cache(maxsize=64)(self._summarise_prior)

    def place(self, strand: BinnedStrand) -> Asking[Placement | None]:
        yield from ()
        grid = self._grid
        prior = self._prior(max(len(strand.errors) // grid.group, 1), strand.length)
        if prior is None:
            return None
        knots = knot_positions(strand.length, self.bin_size)[: len(strand.errors)]
        low, time, high = grid.times(prior.quantiles, knots).clip(grid.origin, grid.end).T
        return Placement(np.empty(0), -1, time, low, high, 0.0, np.empty((len(knots), 0)))

    def matrices(self, strand: BinnedStrand, template: int) -> dict[str, NDArray[np.float32]]:
        """None, since they compare a strand with a template."""
        return {}

    def cost(self, bins: int) -> tuple[float, int]:
        cells = bins // self._grid.group * self._grid.samples
        return 2e-4, 12 * min(cells, BLOCK_CELLS) + 100 * self._grid.samples + 100 * bins

    def _summarise_prior(self, bins: int, length: int) -> Summary | None:
        lattice = self._grid.lattice(bins, length)
        if lattice is None:
            return None
        silence = Emissions.silent(lattice)
        return lattice.summarise(silence, _LEVELS, padded(np.empty((0, lattice.samples))))
