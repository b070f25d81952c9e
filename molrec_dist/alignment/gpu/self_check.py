"""Tiny cases on which the GPU must match the CPU before it aligns anything."""

from collections.abc import Iterator

import numpy as np

from molrec_dist.alignment.hmm.steps import Steps
from molrec_dist.alignment.model.binning import BinnedStrand
from molrec_dist.alignment.model.curve import LOGISTIC
from molrec_dist.compute.devices import Comparison, KernelSet
from molrec_dist.compute.gpu import Gpu


def compare_posterior(gpu: Gpu, samples: int = 203, bins: int = 9) -> Iterator[Comparison]:
    from molrec_dist.alignment.gpu.launch import run_on_gpu
    from molrec_dist.alignment.hmm.lattice import padded
    from molrec_dist.alignment.hmm.lattices import Lattices
    from molrec_dist.alignment.posterior.passes import Predictor, Sums, Whitened
    from molrec_dist.alignment.posterior.shapes import Shapes

    random = np.random.default_rng(samples)
    steps = Steps(1, np.array([0.2, 0.4, 0.1], np.float32), 0.006, 0.98)
    low = 2 * np.arange(bins) + random.integers(0, 5, (1, bins))
    lattices = Lattices.of(steps, samples, low, samples - 2 - low[:, ::-1], np.array([bins]))
    basis, filters = (
        padded(random.normal(size=(3, samples))),
        [[0.8, 0.1, 0.5, 0.3, 0.05, 0.6, 0.95]],
    )
    shapes, owners = Shapes(np.arange(2), random.normal(size=(2, 2))), np.zeros(2, np.int64)
    for table, shifts in ((LOGISTIC, [0, 2]), (np.sort(random.random(99)), [0])):
        weights = np.full((1, bins, len(shifts) + 1), -9, np.float32)
        weights[..., :-1] = random.normal(0, 9, weights[..., :-1].shape)
        predictor = Predictor(basis, table[np.newaxis], (1.3, 2.1), np.array(shifts))
        strands = Whitened(weights, np.array(filters), owners[:1], np.zeros(1))
        sums = Sums(predictor, strands, lattices, owners, shapes)
        found = run_on_gpu(gpu, sums)
        yield Comparison("forward", sums.on_cpu().log_evidence, found.log_evidence, 1e-3)

    sums = sums._replace(levels=np.array([0.05, 0.4, 0.95]), features=basis)
    for on_cpu, on_gpu in zip(sums.on_cpu()[:3], run_on_gpu(gpu, sums)[:3], strict=True):
        yield Comparison("backward and summarise", on_cpu, on_gpu, 1e-3)


def compare_paper(gpu: Gpu, samples: int = 203, bins: int = 9) -> Iterator[Comparison]:
    from molrec_dist.alignment.gpu.launch import run_on_gpu
    from molrec_dist.alignment.paper.method import PathModel, PathSearch

    random = np.random.default_rng(samples)
    rates, steps = random.uniform(0.05, 0.5, (3, samples)), -random.uniform(1, 4, 40)
    model = PathModel(rates, steps.astype(np.float32), 0.99, (3, samples // 2), (9, samples - 2))
    trials = np.full(bins, 25, np.int32)
    strand = BinnedStrand(random.binomial(trials, 0.25).astype(np.int32), trials, 0)
    (found,) = run_on_gpu(gpu, PathSearch(model, [strand]))
    for on_cpu, on_gpu in zip(model.best_path(strand) or (), found or (np.nan,) * 3, strict=False):
        yield Comparison("best_path", on_cpu, on_gpu, 1e-5)


KERNELS = {
    "posterior": KernelSet("posterior alignment", compare_posterior),
    "paper": KernelSet("paper alignment", compare_paper),
}
