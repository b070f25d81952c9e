"""Tiny cases on which the GPU must match the CPU before it aligns anything."""

from collections.abc import Iterator

import numpy as np

from molrec_dist.alignment.hmm.steps import Steps
from molrec_dist.alignment.model.binning import BinnedStrand
from molrec_dist.alignment.model.curve import LOGISTIC
from molrec_dist.compute.devices import Comparison, KernelSet
from molrec_dist.compute.gpu import Gpu


def compare_posterior(gpu: Gpu, samples: int = 203, bins: int = 9) -> Iterator[Comparison]:
    from molrec_dist.alignment.gpu.launch import run_passes
    from molrec_dist.alignment.hmm.lattice import Emissions, Lattice, padded
    from molrec_dist.alignment.posterior.passes import Screening, Summarising

    random = np.random.default_rng(samples)
    steps = Steps(1, np.array([0.2, 0.4, 0.1], np.float32), 0.006, 0.98)
    low = 2 * np.arange(bins) + random.integers(0, 5, bins)
    lattice = Lattice(steps, low, samples - low[::-1], samples)
    basis = random.normal(size=(3, samples)).astype(np.float32)
    weights = np.column_stack([random.normal(0, 9, bins), np.full(bins, -9)]).astype(np.float32)
    filtering = (0.8, 0.1, 0.5), (0.3, 0.05), (0.6, 0.95), (1.3, 2.1)
    shapes = random.normal(size=(2, 2))
    for table in (LOGISTIC, np.sort(random.random(99))):
        screening = Screening(basis, np.arange(2), shapes, (*filtering, table), weights, lattice)
        (found,) = run_passes(gpu, Screening, [screening])
        yield Comparison("forward", screening.on_cpu(), found, 1e-3)

    emissions = Emissions(weights, padded(0.1 * basis[:2]))
    summarising = Summarising(lattice, emissions, np.array([0.05, 0.4, 0.95]), padded(basis))
    (found,) = run_passes(gpu, Summarising, [summarising])
    for on_cpu, on_gpu in zip(
        (summarising.on_cpu() or ())[:3], found or (np.nan,) * 3, strict=False
    ):
        yield Comparison("backward and summarise", on_cpu, on_gpu, 1e-3)


def compare_paper(gpu: Gpu, samples: int = 203, bins: int = 9) -> Iterator[Comparison]:
    from molrec_dist.alignment.gpu.launch import run_passes
    from molrec_dist.alignment.paper.method import PathModel, PathSearch

    random = np.random.default_rng(samples)
    rates, steps = random.uniform(0.05, 0.5, (3, samples)), -random.uniform(1, 4, 40)
    model = PathModel(rates, steps.astype(np.float32), 0.99, (3, samples // 2), (9, samples - 2))
    trials = np.full(bins, 25, np.int32)
    search = PathSearch(
        model, BinnedStrand(random.binomial(trials, 0.25).astype(np.int32), trials, 0)
    )
    (found,) = run_passes(gpu, PathSearch, [search])
    for on_cpu, on_gpu in zip(search.on_cpu() or (), found or (np.nan,) * 3, strict=False):
        yield Comparison("best_path", on_cpu, on_gpu, 1e-5)


KERNELS = {
    "posterior": KernelSet("posterior alignment", compare_posterior),
    "paper": KernelSet("paper alignment", compare_paper),
}
