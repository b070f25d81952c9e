"""A small simulated experiment, for tests of whole jobs."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.ndimage import gaussian_filter1d

import molrec_dist as mr
from molrec_dist.io.strands import write_reads
from molrec_dist.jobs.datasets import save_dataset

RATE = 20


class Experiment(NamedTuple):
    strands: xr.Dataset
    templates: xr.Dataset
    directions: np.ndarray
    velocity: np.ndarray
    simulation_store: Path
    templates_store: Path
    reads: Path
    reference: Path


def make_experiment(folder, *, cells=3, strands=4, seed=0):
    """Cosine-tuned cells over a minute, with strands of 3,000 nucleotides."""
    rng = np.random.default_rng(seed)
    velocity = gaussian_filter1d(rng.normal(size=(60 * RATE, 2)), 6, axis=0)
    velocity /= velocity.std()
    directions = (0.3 + 6.3 / cells * np.arange(cells)).round(3)
    drive = np.column_stack([np.cos(directions), np.sin(directions)]) @ velocity.T
    spikes = rng.poisson(np.maximum(80 + 40 * drive, 0) / RATE)
    polymerase = mr.alignment.Polymerase(length=3000)
    simulated = mr.alignment.simulate_strands(
        spikes, rate=RATE, polymerase=polymerase, strands=strands, velocity=velocity, seed=seed + 1
    )
    templates = mr.alignment.cosine_templates(velocity, rate=RATE, lead=0)
    names = ("strands.zarr", "templates.zarr", "reads.fastq.gz", "ref.fa")
    experiment = Experiment(
        simulated, templates, directions, velocity, *(folder / name for name in names)
    )
    save_dataset(simulated, experiment.simulation_store, kind="simulate-strands")
    save_dataset(templates, experiment.templates_store, kind="templates")
    write_reads(
        simulated,
        experiment.reads,
        experiment.reference,
        seed=seed + 2,
        indel_rate=0.005,
        reverse_fraction=0.5,
    )
    return experiment
