import numpy as np
import pytest

from molrec_dist.io.strands import adapters, comparison, gapped_kernels, read_strands, write_reads
from molrec_dist.io.strands.bases import UNKNOWN, encode, reverse_complement
from molrec_dist.io.strands.comparison_kernels import BLOCK, GAIN_LIMITS, SHIFTS, colinear_score
from molrec_dist.io.strands.staging import ReadBlock
from tests.io import naive_reads as naive

REFERENCE = naive.random_letters(3000, seed=1)
ERRORS = naive.bursty_strands(1, 3000, seed=2).errors.values[0]
READ = naive.miscopy(REFERENCE, ERRORS)


def codes(letters):
    return np.frombuffer(encode(letters.encode()), np.uint8).copy()


def compare(read, reference=REFERENCE):
    calls = np.full(len(reference), -1, np.int8)
    placement = comparison.Comparer(encode(reference.encode())).place(codes(read), 0)
    if placement:
        adapters.write_calls(placement, False, adapters.EndPrior.assumed(), calls)
    return placement and placement.turned, calls


@pytest.mark.parametrize("costs", [comparison.FEW_GAPS, comparison.MANY_GAPS])
@pytest.mark.parametrize("bonus", [0, 72])
def test_banded_extension_scores_as_the_full_table_does(costs, bonus):
    random = np.random.default_rng(bonus)
    for length in [0, 1, 2, 5, *random.integers(10, 90, 20)]:
        reference = random.choice(5, length, p=[0.24] * 4 + [0.04]).astype(np.uint8)
        read = np.where(random.random(length) < 0.25, random.integers(0, 5, length), reference)
        read = np.repeat(read, random.choice(4, length, p=[0.04, 0.93, 0.02, 0.01]))
        read = read.astype(np.uint8)
        table = np.empty(gapped_kernels.workspace_size(len(read), length), np.float32)
        calls, used = np.full(length, -1, np.int8), np.zeros(length, np.int32)
        score, i, j, _ = gapped_kernels.extend(
            read, reference, costs, (bonus, bonus), table, calls, used
        )
        # Each call is that of the base which `used` leads to, counting back from the end.
        for position in np.flatnonzero(calls >= 0):
            base = read[i - used[position:].sum()]
            assert calls[position] == (base != reference[position])
        full = naive.prefix_scores(read, reference, *costs)
        assert score == full[i, j]
        reward = bonus * (i == len(read) or j == length)
        assert score + reward == max(full.max(), full[-1].max() + bonus, full[:, -1].max() + bonus)


def test_colinear_test_finds_the_gain_of_every_shift():
    random = np.random.default_rng(3)
    reference = codes(REFERENCE[:200] + "NNN" + REFERENCE[203:400])
    read = codes(READ[:90] + "NN" + READ[92:400])
    padded = comparison._index(reference.tobytes()).padded
    score = sum(map(naive.pair_score, read, reference))
    for lane in [0, 2 * SHIFTS - 1, *random.integers(0, 2 * SHIFTS, 12)]:
        limits = np.full_like(GAIN_LIMITS, 127)
        limits[lane] = naive.largest_gain(read, reference, lane - SHIFTS, BLOCK)
        assert colinear_score(read, reference, 0, padded, limits) == -1
        limits[lane] += 1
        assert colinear_score(read, reference, 0, padded, limits) == score


@pytest.mark.parametrize("turned", [False, True])
@pytest.mark.parametrize("span", [(0, 3000), (0, 1200), (1700, 3000), (811, 1111)])
def test_whole_and_partial_reads_are_exact(span, turned):
    read = READ[slice(*span)]
    expected = np.full(3000, -1)
    expected[slice(*span)] = ERRORS[slice(*span)]
    found, calls = compare(naive.turn(read) if turned else read)
    assert found is turned
    np.testing.assert_array_equal(calls, expected)


@pytest.mark.parametrize(("size", "apart"), [(1, 50), (1, 1000), (4, 80), (20, 150), (200, 600)])
def test_an_insertion_and_a_deletion_that_cancel_are_found(size, apart):
    read = READ[:1000] + naive.random_letters(size, 4) + READ[1000 : 1000 + apart]
    _, calls = compare(read + READ[1000 + apart + size :])
    assert size <= (calls == -1).sum() <= size + 60
    assert (calls != ERRORS)[calls >= 0].sum() <= 12 + size / 10


def test_adapters_are_not_called():
    before, after = naive.random_letters(120, 5), naive.random_letters(150, 6)
    np.testing.assert_array_equal(compare(before + READ + after)[1], ERRORS)
    _, calls = compare(before + READ[500:2000] + after)
    assert (calls[:480] == -1).all() and (calls[2020:] == -1).all()
    np.testing.assert_array_equal(calls[530:1970], ERRORS[530:1970])


def test_the_band_crosses_a_run_of_unknown_bases():
    _, calls = compare(READ[:300] + READ[301:1000] + "N" * 700 + READ[1700:])
    assert (calls[1000:1700] == -1).all()
    np.testing.assert_array_equal(calls[1700:], ERRORS[1700:])


def test_a_read_with_half_its_bases_wrong_throughout_is_placed():
    errors = np.random.default_rng(7).integers(0, 2, 3000)
    read = naive.miscopy(REFERENCE, errors)
    turned, calls = compare(naive.turn(read[:1500] + read[1502:]))
    assert turned
    assert (calls == errors).mean() > 0.95


def test_unrelated_reads_match_nowhere_even_with_a_shared_primer():
    for seed in range(10, 60):
        primer = REFERENCE[:40] if seed % 2 else ""
        turned, calls = compare(primer + naive.random_letters(50 * seed, seed))
        assert turned is None
        assert (calls == -1).all()


@pytest.mark.parametrize(("indel_rate", "agreement"), [(0, 1), (0.005, 0.99), (0.04, 0.95)])
def test_written_reads_give_back_their_errors(tmp_path, indel_rate, agreement):
    strands = naive.bursty_strands(30, 4000)
    reads, reference = tmp_path / "reads.fq.gz", tmp_path / "reference.fa"
    write_reads(strands, reads, reference, seed=1, indel_rate=indel_rate, reverse_fraction=0.5)
    back = read_strands(reads, reference=reference)
    calls, errors = back.errors.values, strands.errors.values
    known = calls >= 0
    assert 5 < back.reverse.sum() < 25
    assert 1 - indel_rate <= known.mean() <= 1 - indel_rate / 4
    assert (calls == errors)[known].mean() >= agreement
    assert abs(calls[known].mean() - errors.mean()) <= indel_rate / 2


@pytest.mark.parametrize("seed", range(3))
def test_whole_copies_are_called_together_as_they_are_one_by_one(seed):
    random, reference = np.random.default_rng(seed), codes(REFERENCE)
    reference[random.integers(0, 3000, 5)] = UNKNOWN
    reads = []
    for rate in np.linspace(0, 0.9, 40):
        read = np.where(random.random(3000) < rate, random.integers(0, 5, 3000), reference)
        if (kind := len(reads) % 5) == 1:
            read = np.r_[read[:900], read[903:2000], 0, 1, 2, read[2000:]]
        read = read[: 2900 if kind == 2 else None].astype(np.uint8)
        reads.append(reverse_complement(read) if random.random() < 0.5 else read)
    lengths, flipped = np.array([len(read) for read in reads]), random.random(40) < 0.5
    offsets, ends = (np.arange(40) == 3).astype(np.int64), lengths.cumsum()
    block = ReadBlock(np.concatenate(reads), ends - lengths, ends, offsets, flipped, [None] * 40)
    calls = np.full((40, 3000), -1, np.int8)
    called, reverse = comparison.call_whole_copies(block, reference.tobytes(), calls)
    assert 10 < called.sum() < 24 and not called[1::5].any() and not called[3]
    assert (calls[~called] == -1).all() and not reverse[~called].any()
    for row in np.flatnonzero(called):
        placement = comparison.Comparer(reference.tobytes()).place(reads[row], 0)
        expected = np.full(3000, -1, np.int8)
        adapters.write_calls(placement, flipped[row], adapters.EndPrior.assumed(), expected)
        np.testing.assert_array_equal(calls[row], expected)
        assert reverse[row] == (placement.turned != flipped[row])
