import gzip

import numpy as np
import pytest

from molrec_dist.errors import InputError
from molrec_dist.io.strands import streaming
from molrec_dist.timecourse.counts import Counts, Slots, add_reads

RECORDS = [
    ("a CB:Z:x", "ACGTN", "II#II"),
    ("b", "", ""),
    ("c", "ggu", "@+I"),
    ("d", "T" * 9, "5" * 9),
] * 30
PLAIN = "".join(f"@{name}\n{bases}\n+\n{scores}\n" for name, bases, scores in RECORDS)
EXPECTED = [[0, 1, 4, 3, 4], [], [2, 2, 3], [3] * 9] * 30
SAVED = {
    "plain": PLAIN.encode(),
    "gzip": gzip.compress(PLAIN.encode()),
    "windows": PLAIN.replace("\n", "\r\n").encode("utf-8-sig"),
    "crlf": PLAIN.replace("\n", "\r\n").encode(),
    "utf-16": PLAIN.encode("utf-16"),
    "no last newline": PLAIN[:-1].encode(),
    "blank lines after": PLAIN.encode() + b"\n\n",
    "wrapped from half way": (
        PLAIN[:700] + PLAIN[700:].replace("TTTTTTTTT", "TTTT\nTTTTT")
    ).encode(),
}


@pytest.mark.parametrize("block_bytes", [64, 1 << 22])
@pytest.mark.parametrize("way", SAVED)
def test_reads_are_streamed_alike_however_they_were_saved(tmp_path, monkeypatch, way, block_bytes):
    monkeypatch.setattr(streaming, "_BLOCK_BYTES", block_bytes)
    (tmp_path / "r.fq").write_bytes(SAVED[way])
    blocks = list(streaming.stream_reads(str(tmp_path / "r.fq"), min_quality=10, with_names=True))
    codes, lengths = (np.concatenate([block[at] for block in blocks]) for at in (0, 1))
    assert [read.tolist() for read in np.split(codes, lengths.cumsum()[:-1])] == EXPECTED
    assert [read.cell for block in blocks for read in block.reads] == ["x", "", "", ""] * 30


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (PLAIN[:-4].encode(), "truncated"),
        (SAVED["gzip"][:-20], "truncated"),
        (PLAIN.replace("ggu", "g7u").encode(), "not a nucleotide"),
        (b"@HD\tVN:1.6\n", "not FASTA or FASTQ"),
    ],
    ids=["cut", "cut gzip", "digit", "sam"],
)
def test_damaged_reads_are_refused(tmp_path, content, message):
    (tmp_path / "r.fq").write_bytes(content)
    with pytest.raises(InputError, match=message):
        list(streaming.stream_reads(str(tmp_path / "r.fq"), min_quality=10, with_names=False))


@pytest.mark.parametrize("seed", range(3))
def test_sums_are_those_of_a_plain_loop(seed):
    rng = np.random.default_rng(seed)
    reads = [rng.integers(5, size=length, dtype=np.uint8) for length in rng.integers(0, 40, 200)]
    samples, scores = rng.integers(-1, 2, 200), rng.normal(size=(2, 5, 4))
    slots = Slots((3, 10, 30), (4, 7))
    rows = np.zeros((2, slots.width))
    add_reads(
        np.concatenate(reads), np.array(list(map(len, reads))), samples, 5, scores, slots, rows
    )
    for sample, row in enumerate(rows):
        bases, sums, pairs = np.zeros(11), np.zeros(11), np.zeros((5, 4))
        mine = [
            (at, read)
            for at, read in enumerate(reads, 5)
            if samples[at - 5] == sample and len(read)
        ]
        for number, read in mine:
            first, bins = (0, 4) if len(read) < 10 else (4, 7)
            for at in np.flatnonzero(read < 4) if 3 <= len(read) < 30 else ():
                slot, previous = (
                    first + int((at + 0.5) * (bins / len(read))),
                    read[at - 1] if at else 4,
                )
                bases[slot] += 1
                sums[slot] += scores[number % 2, previous, read[at]]
                pairs[previous, read[at]] += 1
        counts = Counts(row, slots)
        np.testing.assert_allclose([counts.bases, counts.scores], [bases, sums], atol=1e-9)
        np.testing.assert_array_equal(counts.pairs, pairs)
        assert counts.mean_length == pytest.approx(np.mean([len(read) for _, read in mine]))
