"""Seven recordings whose spikes write simulated strands, each with templates from its behaviour."""

from typing import NamedTuple

import numpy as np
import scipy.io
import xarray as xr

import molrec_dist as mr
from benchmarks import reach
from benchmarks.measure import DATA
from molrec_dist.alignment.model.calcium import filter_calcium
from molrec_dist.alignment.templates.behaviour import kept_samples

NAMES = (
    *("M1", "M1 uncut", "motor_reaching"),
    *("head_direction", "place_cells", "visual_gratings", "calcium_events"),
)
SECONDS, _FIRST_SAMPLE, _BUMPS = 260, 1000, 12


class Recording(NamedTuple):
    # Cell x sample, of the active cells alone.
    spikes: np.ndarray
    rate: float
    templates: xr.Dataset

    def held_out(self, count):
        """`count` cells. Constants were chosen on the even ones; a small recording repeats all."""
        odd = self.spikes[1::2]
        if len(odd) >= count:
            return odd[np.linspace(0, len(odd) - 1, count).round().astype(int)]
        return np.tile(self.spikes, (max(count // len(self.spikes), 1), 1))


def load(name, units=None):
    """Its active cells, or these rows of it."""
    if name.startswith("M1"):
        file, rate = scipy.io.loadmat(reach.RECORDING), 20.0
        file["velocity"] = file["handVel"][:2].T
    else:
        file = dict(np.load(DATA / "populations" / f"{name}.npz"))
        rate = float(file["rate"])
    kept = _FIRST_SAMPLE + np.arange(round(SECONDS * rate))
    if name == "M1":
        velocity, speeds = file["velocity"].T, (0.05, 0.4)
        kept = kept_samples(
            velocity.shape[1], rate=rate, velocity=velocity, speed_range=speeds, duration=SECONDS
        )
    spikes = file["spikes"][:, kept].astype(float)
    is_active = spikes.sum(axis=1) / SECONDS > (0.1 if name == "calcium_events" else 1)
    return Recording(
        spikes[is_active if units is None else units], rate, _templates(name, file, kept, rate)
    )


def _templates(name, file, kept, rate):
    if name.startswith(("M1", "motor")):
        return mr.alignment.cosine_templates(file["velocity"][kept], rate=rate, differentiate=False)
    if "angle" in file:
        centres = 2 * np.pi * np.arange(_BUMPS)[:, np.newaxis] / _BUMPS
        bumps = np.exp(3 * np.cos(np.nan_to_num(file["angle"][kept]) - centres))
        bumps *= file["stimulus"][kept] > 0 if "stimulus" in file else 1
    else:
        position = np.nan_to_num(file["position"][kept].reshape(len(kept), -1)[:, 0])
        ends = np.percentile(position, [2, 98])
        centres = np.linspace(*ends, _BUMPS)[:, np.newaxis]
        bumps = np.exp(-(((position - centres) * _BUMPS / np.ptp(ends)) ** 2) / 2)
    return mr.alignment.custom_templates(filter_calcium(bumps, rate=rate), rate=rate)
