"""Adapters are not errors, and bursts at a strand's ends are."""

import itertools

import numpy as np
import pytest

from molrec_dist.io.strands import read_strands
from molrec_dist.io.strands.comparison_kernels import (
    ERROR_LEVELS,
    JUMP_CHANCE,
    LONGER_GAP_CHANCE,
    weigh_calls,
)
from tests.io import naive_reads as naive
from tests.io import read_ends
from tests.io.runs import lay_out


def test_the_evidence_is_a_sum_over_every_path_of_error_rates():
    calls, used = np.array([0, 1, -1, -1, 1], np.int8), np.array([1, 3, 0, 0, 1], np.int32)
    evidence, as_burst = np.zeros((2, 6))
    weigh_calls(calls, used, 0.02, evidence, as_burst)
    gaps = np.cumprod([0.98, 0.01 * LONGER_GAP_CHANCE, 0.01, LONGER_GAP_CHANCE, 0.98])
    levels = len(ERROR_LEVELS)

    def odds(rates):
        pairs = zip(rates, calls, strict=False)
        return np.prod([((1 - rate) / 0.25, rate / 0.75, 1)[call] for rate, call in pairs])

    def chance(rates):
        stays = np.diff(rates) == 0
        return np.prod(stays * (1 - JUMP_CHANCE) + JUMP_CHANCE / levels) / levels

    for n in range(1, 6):
        total = sum(chance(p) * odds(p) for p in itertools.product(ERROR_LEVELS, repeat=n))
        assert np.exp(evidence[n]) == pytest.approx(total * gaps[n - 1])
        assert np.exp(as_burst[n]) == pytest.approx(odds([0.5] * n) * gaps[n - 1])


@pytest.mark.parametrize("adapters", ["25", "100±10", "0 to 150"])
def test_adapters_give_no_bursts_and_cost_few_bases(tmp_path, adapters):
    kind = {"is_whole": False, "adapters": adapters, "indel_rate": 0.02}
    calls, truth = read_ends.simulate(tmp_path, 60, **kind, seed=5)
    assert np.mean(list(map(read_ends.has_burst_at_an_end, calls))) <= 0.05
    assert (calls >= 0)[truth >= 0].mean() > 0.98


@pytest.mark.parametrize(
    ("is_whole", "adapters", "indel_rate", "burst", "least"),
    [
        (True, "100±10", 0, (0.5, 30), 0.99),
        (False, "none", 0, (0.5, 30), 0.95),
        (False, "none", 0.02, (0.5, 60), 0.9),
        (False, "100±10", 0, (0.5, 60), 0.9),
        (False, "25", 0.02, (0.3, 60), 0.9),
    ],
)
def test_bursts_at_the_ends_are_found(tmp_path, is_whole, adapters, indel_rate, burst, least):
    kind = {"is_whole": is_whole, "adapters": adapters, "indel_rate": indel_rate}
    calls, truth = read_ends.simulate(tmp_path, 60, **kind, burst=burst, seed=6)
    assert read_ends.found(calls, truth, burst[1])[0] >= least


def test_an_adapter_at_one_end_is_told_and_cut_to_the_base(tmp_path):
    reference, truth = naive.random_letters(900, 1), naive.bursty_strands(60, 900).errors.values
    reads = []
    for row, errors in enumerate(truth):
        letters = naive.miscopy(reference, errors, row)[100 + row : 800 - row]
        errors[: 100 + row] = errors[800 - row :] = -1
        reads.append(
            naive.random_letters(30, 9 + row) + (naive.turn(letters) if row % 2 else letters)
        )
    lay_out(tmp_path, {"a.fq": naive.fastq_text(reads), "ref.fa": f">ref\n{reference}"})
    strands = read_strands(tmp_path / "a.fq", reference=tmp_path / "ref.fa")
    assert "most reads begin with about 30 bases of them" in " ".join(strands.notes)
    assert (strands.errors.values != truth).sum(axis=1).mean() < 3


def test_real_nanopore_reads_seldom_end_in_a_burst(shared_data):
    reads = shared_data / "reads" / "nanopore_untrimmed.fastq.gz"
    calls = read_strands(reads, reference=reads.with_name("nanopore_reference.fasta")).errors.values
    calls = calls[(calls >= 0).sum(axis=1) >= 200]
    assert len(calls) >= 280
    assert np.mean(list(map(read_ends.has_burst_at_an_end, calls))) <= 0.05
