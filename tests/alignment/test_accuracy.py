"""Accuracy from reads to times, on enough cells and strands that any seed will do."""

import pytest

import molrec_dist as mr
from tests.experiment import make_experiment
from tests.seeds import seed_of


@pytest.fixture(scope="module")
def many(tmp_path_factory):
    return make_experiment(tmp_path_factory.mktemp("many"), cells=60, strands=3, seed=seed_of(0))


@pytest.mark.parametrize("method", ["posterior", "paper"])
def test_reads_are_placed_in_time_and_tuned(many, method):
    result = mr.alignment.align(many.reads, many.templates, reference=many.reference, method=method)
    errors = mr.alignment.accuracy(result, many.simulation_store)
    assert errors.rmsd.median() < 1
    assert abs(errors.direction_error).median() < 0.3
    if method == "posterior":
        assert errors.coverage.mean() > 0.75


def test_one_nucleotide_a_bin_is_as_good(many):
    strands = many.strands.isel(strand=slice(None, None, 3))
    result = mr.alignment.align(strands, many.templates, bin_size=1)
    assert mr.alignment.accuracy(result).rmsd.median() < 1.5
