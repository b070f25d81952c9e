"""A reference of several sequences."""

import numpy as np
import pytest

from molrec_dist.errors import InputError
from molrec_dist.io.strands import open_strands, read_strands
from molrec_dist.io.strands.assignment import Assigner
from molrec_dist.io.strands.bases import encode
from molrec_dist.io.strands.comparison import Comparer
from tests.io import naive_reads as naive
from tests.io.runs import lay_out

SEQUENCES = {f"s{n}": naive.random_letters(500 + 100 * n, seed=n) for n in (2, 0, 1)}
FASTA = "".join(f">{name} words\n{letters}\n" for name, letters in SEQUENCES.items())
ERRORS = naive.bursty_strands(1, 700).errors.values[0]
READS = {name: naive.miscopy(each, ERRORS[: len(each)]) for name, each in SEQUENCES.items()}


def codes(letters):
    return np.frombuffer(encode(letters.encode()), np.uint8).copy()


def test_each_read_is_called_against_the_sequence_that_it_copies(tmp_path):
    reads = [READS["s1"], naive.turn(READS["s0"]), naive.random_letters(600, 9), READS["s2"]]
    lay_out(tmp_path, {"reads.fq": naive.fastq_text(reads), "ref.fa": FASTA})
    source = open_strands(tmp_path / "reads.fq", reference=tmp_path / "ref.fa", staging=tmp_path)
    batch = source.read(0, 4)
    assert source.sequences == ("s2", "s0", "s1")
    assert batch.sequence.tolist() == [2, 1, 0, 0]
    assert batch.sequence_names.tolist() == ["s1", "s0", "", "s2"]
    for calls, length in zip(batch.errors, (600, 500, 0, 700), strict=True):
        np.testing.assert_array_equal(calls, np.where(np.arange(700) < length, ERRORS, -1))


def test_votes_lose_nothing_against_trying_every_sequence():
    """Thirty variants of a backbone, told apart by a tag of 24 bases, and ten others."""
    backbone, random = naive.random_letters(900, seed=3), np.random.default_rng(0)
    library = [
        backbone[:400] + naive.random_letters(24, 10 + n) + backbone[400:] for n in range(30)
    ]
    library += [naive.random_letters(900, 50 + n) for n in range(10)]
    encoded = [encode(each.encode()) for each in library]
    assigner, right = Assigner(encoded), 0
    for copied in range(40):
        errors = random.random(len(library[copied])) < random.uniform(0, 0.4)
        letters = naive.miscopy(library[copied], errors, copied)
        letters = letters[:200] + letters[202:]
        read = codes(naive.turn(letters) if copied % 2 else letters)
        placements = [Comparer(each).place(read, 0, strict=True) for each in encoded]
        found = assigner.assign(read, 0)
        assert found.placement.score == max(each.score for each in placements if each)
        right += found.sequence == copied
    assert right >= 38
    assert assigner.assign(codes(backbone[:390]), 0).is_tied


def test_a_mapper_says_which_sequence(tmp_path):
    def record(name, contig, length):
        return f"{name}\t0\t{contig}\t1\t60\t{length}M\t*\t0\t0\t{READS[name]}\t*\tMD:Z:{length}\n"

    header = "@SQ\tSN:s0\tLN:500\n@SQ\tSN:renamed\tLN:600\n@SQ\tSN:host\tLN:9000000\n"
    records = record("s1", "renamed", 600) + record("s0", "s0", 500) + record("s2", "host", 700)
    twin = f">twin\n{SEQUENCES['s0']}\n"
    lay_out(tmp_path, {"a.sam": header + records, "ref.fa": twin + FASTA})
    strands = read_strands(tmp_path / "a.sam", reference=tmp_path / "ref.fa")
    assert strands.sequence.values.tolist() == ["s1", "s0"]
    np.testing.assert_array_equal(strands.errors[0, :600], ERRORS[:600])
    assert strands.skipped == {"mapped to another sequence": 1}
    unaided = read_strands(tmp_path / "a.sam")
    assert unaided.sequence.values.tolist() == ["renamed", "s0"]
    assert (unaided.errors == 0).sum("nucleotide").values.tolist() == [600, 500]
    lay_out(tmp_path, {"b.sam": header.replace("LN:500", "LN:501") + records})
    with pytest.raises(InputError, match="Map all the reads to one reference"):
        read_strands(tmp_path / "*.sam")
