import bz2
import gzip
import re
import textwrap
import uuid

import fsspec
import numpy as np
import pytest
import xarray as xr
import zarr

from molrec_dist.errors import InputError, MolrecError
from molrec_dist.io.strands import StrandSource, open_strands, read_strands, staging, write_reads
from tests.io import naive_reads as naive

REFERENCE = naive.random_letters(300, seed=1)
ERRORS = naive.bursty_strands(5, 300).errors.values
READS = [naive.miscopy(REFERENCE, errors) for errors in ERRORS]
FASTQ = naive.fastq_text(READS)
FASTA = "".join(f">r{n} words\n{textwrap.fill(read, 70)}\n" for n, read in enumerate(READS))
WRAPPED_FASTQ = naive.fastq_text([*READS], "@")
WRAPPED_FASTQ = re.sub(r"(.{100})(?=.)", "\\1\n", WRAPPED_FASTQ)


@pytest.fixture
def load(tmp_path):
    def load(content, reference=f">ref\n{REFERENCE}\n", **options):
        (tmp_path / "reads").write_bytes(content.encode() if isinstance(content, str) else content)
        (tmp_path / "ref").write_text(reference or "")
        given = None if reference is None else tmp_path / "ref"
        return read_strands(tmp_path / "reads", reference=given, **options)

    return load


@pytest.fixture
def remote():
    url = f"memory://{uuid.uuid4().hex}"
    yield url
    fsspec.filesystem("memory").rm(url, recursive=True)


SAVED_FORMS = {
    "fastq": FASTQ,
    "fasta": FASTA,
    "wrapped": WRAPPED_FASTQ,
    "windows": "\ufeff" + FASTQ.replace("\n", "\r\n"),
    "old mac": FASTA.replace("\n", "\r"),
    "utf-16": FASTA.encode("utf-16"),
    "blank lines": "\n" + FASTQ.replace("\n", "\n\n"),
    "no last newline": FASTQ.rstrip(),
    "lower case rna": FASTA.lower().replace("t", "u"),
    "gzip members": gzip.compress(FASTQ[:999].encode()) + gzip.compress(FASTQ[999:].encode()),
    "bzip2": bz2.compress(FASTQ.encode()),
    "placeholders": naive.fastq_text(READS, "#"),
    "some placeholders": FASTQ.replace("I" * 300, "!" * 300, 2),
}


@pytest.mark.parametrize("form", SAVED_FORMS)
def test_every_saved_form_gives_the_same_strands(load, form):
    strands = load(SAVED_FORMS[form])
    np.testing.assert_array_equal(strands.errors, ERRORS)
    assert strands.strand.values.tolist() == ["r0", "r1", "r2", "r3", "r4"]
    assert ("placeholder" in " ".join(strands.notes)) == ("placeholders" in form)


def test_doubtful_bases_are_unknown_and_odd_reads_keep_their_rows(load):
    text = f"@é x\tCB:Z:cell-1 y\nNR{READS[0][2:]}\n+\n{'I' * 290}{'*' * 5}{'+' * 5}\n"
    text += naive.fastq_text(["", naive.random_letters(300, seed=9), naive.turn(READS[1])])
    strands = load(text)
    assert np.flatnonzero(strands.errors[0] < 0).tolist() == [0, 1, *range(290, 295)]
    assert (strands.errors[1:3] == -1).all()
    assert strands.strand[0] == "é"
    assert strands.cell.values.tolist() == ["cell-1", "", "", ""]
    assert strands.matched.values.tolist() == [True, True, False, True]
    assert strands.reverse.values.tolist() == [False, False, False, True]
    assert (load(text, min_quality=0).errors[0] < 0).sum() == 2


FAULTS = {
    "is empty": ("\n", {}),
    "truncated.*line 17 has 300 bases but 251": (FASTQ[:-50], {}),
    "truncated.*line 17 ends before": (FASTQ[:-400], {}),
    "truncated.*end-of-stream": (gzip.compress(FASTQ.encode())[:-20], {}),
    "line 21 should start": (FASTQ + "ACGT\n", {}),
    "'E', at base 3, is not a nucleotide": (">protein\nMKE\n", {}),
    "is not FASTA, FASTQ": ("a,b\n1,2\n", {}),
    "need a reference": (FASTQ, {"reference": None}),
    "wrong reference": (FASTQ, {"reference": f">other\n{naive.random_letters(300, 2)}"}),
    "two sequences named 'r0'": (FASTQ, {"reference": FASTA + FASTA}),
    "reference .* is not FASTA": (FASTQ, {"reference": FASTQ}),
    "no A, C, G or T": (FASTQ, {"reference": ">ref\n"}),
    "limit of 2,000,000": (FASTQ, {"reference": ">genome\n" + "A" * 2_000_001}),
    "Every base .* below 10": (FASTQ.replace("II", "#$"), {}),
    "Phred score": (FASTQ, {"min_quality": -1}),
}


@pytest.mark.parametrize("message", FAULTS)
def test_faults_are_named(load, message):
    content, options = FAULTS[message]
    with pytest.raises(InputError, match=message):
        load(content, **options)


def test_missing_input_and_unwritable_places_are_named(tmp_path):
    with pytest.raises(InputError, match="does not exist"):
        read_strands(tmp_path / "absent.fq")
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="cannot be copied to"):
        open_strands(ERRORS, staging=tmp_path / "file")
    with pytest.raises(InputError, match="cannot be written"):
        write_reads(naive.bursty_strands(2, 9), tmp_path / "file/a.fq", tmp_path / "a.fa", seed=0)
    assert [path.name for path in tmp_path.iterdir()] == ["file"]


def labelled_strands():
    strands = naive.bursty_strands(23, 300)
    strands.errors[3, 200:] = strands.errors[4, 10:20] = strands.errors[5] = -1
    return strands.assign(
        cell=("strand", [f"cell{row // 4}" for row in range(23)]),
        true_time=strands.errors.cumsum("nucleotide").astype(np.float32),
        true_direction=("strand", np.linspace(0, 3, 23)),
    ).assign_coords(strand=[f"s{row}" for row in range(23)])


@pytest.mark.parametrize("kind", ["fastq", "dataset", "zarr", "bare zarr", "npy"])
def test_any_range_is_read_from_a_url_after_a_trip_through_json(kind, remote, monkeypatch):
    monkeypatch.setattr(staging, "BASES_A_FILE", 1000)
    monkeypatch.setattr(staging, "CHUNK_ROWS", 4)
    strands, source, reference = labelled_strands(), f"{remote}/input", None
    if kind == "fastq":
        reference = f"{remote}/reference"
        write_reads(strands, source, reference, seed=1, reverse_fraction=0.5)
    elif kind == "dataset":
        source = strands.transpose()
    elif kind == "zarr":
        source = open_strands(strands, staging=source).url
    elif kind == "bare zarr":
        zarr.create_array(source, data=strands.errors.values, zarr_format=2)
    else:
        with fsspec.open(source, "wb") as file:
            np.save(file, strands.errors.values)
    opened = open_strands(source, reference=reference, staging=f"{remote}/staging")
    copy = StrandSource.model_validate_json(opened.model_dump_json())
    assert (copy.count, copy.length, copy.has_truth) == (23, 300, kind in ("dataset", "zarr"))
    for start, stop in [(0, 23), (3, 9), (5, 6), (7, 7), (20, 99)]:
        batch, part = copy.read(start, stop), strands.isel(strand=slice(start, stop))
        np.testing.assert_array_equal(batch.errors, part.errors)
        if kind in ("bare zarr", "npy"):
            assert batch.names.tolist() == [str(row) for row in range(23)[start:stop]]
        else:
            assert batch.names.tolist() == part.strand.values.tolist()
            assert batch.cells.tolist() == part.cell.values.tolist()
        if copy.has_truth:
            np.testing.assert_array_equal(batch.true_time, part.true_time)
            np.testing.assert_array_equal(batch.true_direction, part.true_direction)
    assert copy == opened


def test_arrays_as_people_hold_them(tmp_path):
    np.save(tmp_path / "columns.npy", np.asfortranarray(ERRORS.astype(">f8")))
    for source in (tmp_path / "columns.npy", ERRORS.astype(bool), list(ERRORS)):
        np.testing.assert_array_equal(read_strands(source).errors, ERRORS)
    ragged = [[0, 1, np.nan], np.array([]), np.ma.masked_equal([9, 1], 9)]
    assert read_strands(ragged).errors.values.tolist() == [[0, 1, -1], [-1] * 3, [-1, 1, -1]]


def test_bad_arrays_are_refused(tmp_path):
    np.save(tmp_path / "pickled.npy", np.array([[0], [0, 1]], object))
    np.save(tmp_path / "counts.npy", [[0, 1], [1, 3]])
    (tmp_path / "cut.npy").write_bytes((tmp_path / "counts.npy").read_bytes()[:-1])
    zarr.create_group(tmp_path / "running.zarr", attributes={"state": "running"})
    (tmp_path / "hollow.zarr").mkdir()
    for source, message in [
        (tmp_path / "pickled.npy", "not numbers"),
        (tmp_path / "counts.npy", "holds 3 at strand 1, nucleotide 1"),
        (tmp_path / "cut.npy", "truncated"),
        (tmp_path / "running.zarr", "unfinished"),
        (tmp_path / "hollow.zarr", "not a readable Zarr"),
        (np.full((2, 2), 0.5), "holds 0.5"),
        (np.zeros((0, 5)), "shape"),
        (["a.fq", [0, 1]], "only paths of reads"),
        (xr.Dataset(), "no variable `errors`"),
        (None, "cannot be read from"),
    ]:
        with pytest.raises(InputError, match=message):
            open_strands(source, staging=tmp_path / "staging")
        assert not (tmp_path / "staging" / "strands.zarr").exists()


def test_written_reads_depend_only_on_seed_and_row(tmp_path):
    def written(strands, seed):
        path = tmp_path / "reads.fq.gz"
        write_reads(strands, path, tmp_path / "ref.fa", seed=seed, indel_rate=0.01)
        return path.read_bytes()

    strands = labelled_strands()
    whole = written(strands, 1)
    assert whole == written(strands.chunk(strand=5), 1) != written(strands, 2)
    first_rows = written(strands.isel(strand=slice(7)), 1)
    assert gzip.decompress(whole).startswith(gzip.decompress(first_rows))


@pytest.mark.parametrize("lost", ["part-0/bases/c.0", "part-0/rows/c.0.0", "cell/c.0"])
def test_staged_reads_that_were_purged_are_not_read_as_others(tmp_path, lost):
    reads, reference = tmp_path / "reads.fq", tmp_path / "ref.fa"
    write_reads(labelled_strands(), reads, reference, seed=1)
    opened = open_strands(reads, reference=reference, staging=tmp_path / "staging")
    (tmp_path / "staging/strands.zarr" / lost).unlink()
    with pytest.raises(MolrecError, match=f"{lost} is missing. Run the job again"):
        StrandSource(**opened.model_dump()).read(0, 5)
