"""Reads in many files: which are found, in what order, and on which workers they are parsed."""

import functools
import gzip
import os
import threading
import uuid

import numpy as np
import pytest

import molrec_dist as mr
from molrec_dist.errors import InputError
from molrec_dist.io.strands import (
    READ_FILES,
    ReadingOptions,
    StrandSource,
    folders,
    parsing,
    request_strands,
    staging,
)
from molrec_dist.jobs import urls
from molrec_dist.jobs.analysis import Request
from molrec_dist.jobs.fingerprint import locate_inputs, record_inputs
from molrec_dist.jobs.plan import Resources
from molrec_dist.jobs.spreading import spread_over
from tests.io.runs import (
    ERRORS,
    MINKNOW,
    MINKNOW_CELLS,
    fastq,
    lay_out,
    unaligned_sam,
    write_reference,
)


@pytest.fixture
def run(tmp_path):
    return lay_out(tmp_path / "run [1]", MINKNOW)


@pytest.fixture
def read(tmp_path):
    return functools.partial(mr.read_strands, reference=write_reference(tmp_path))


def found(*given):
    files = folders.find_reads([str(each) for each in given])
    return [url.removeprefix(f"{files.folder}/") for url in files.files]


def test_a_run_is_read_in_natural_order_and_the_rest_is_accounted_for(run, read):
    strands = read(run)
    np.testing.assert_array_equal(strands.errors, ERRORS[:8])
    assert strands.cell.values.tolist() == MINKNOW_CELLS
    notes = " ".join(strands.notes)
    for told in ("4 FASTQ file", "2 files are empty", "fastq_fail", "bam_pass", "lambda.fasta"):
        assert told in notes
    assert "no cell for 2 of 8 reads" in notes


def test_lists_patterns_and_urls_find_what_the_folder_does(run):
    expected = found(run)
    assert len(expected) == 6
    shell = sorted(run.glob("fastq_pass/[bu]*/F*"), reverse=True)
    assert found(*shell, shell[0], run / "sequencing_summary.txt") == expected
    assert found(run / "fastq_pass/*/*.fastq*") == found(run / "fastq_pass/**") == expected
    assert found(run / "fastq_pass/*", run / "bam_pass") == expected
    remote = f"memory://{uuid.uuid4().hex}"
    for name in MINKNOW:
        urls.write_bytes(f"{remote}/{name}", (run / name).read_bytes())
    assert found(remote) == found(f"{remote}/fastq_pass/*/*") == expected
    urls.remove(remote)
    assert found(run / "fastq_pass", run / "fastq_fail")[0] == "fastq_fail/barcode2/FAX_0.fastq.gz"


def test_the_same_reads_are_not_taken_twice_unnoticed(tmp_path, read):
    files = {"a.fq": fastq(0, 1), "a.fq.gz": fastq(0, 1), "b.sam": unaligned_sam(2, 3)}
    folder = lay_out(tmp_path / "in", files)
    (folder / "latest.sam").symlink_to(folder / "b.sam")
    (folder / "loop").symlink_to(folder)
    strands = read(folder)
    np.testing.assert_array_equal(strands.errors, ERRORS[:4])
    assert "share a read" not in " ".join(strands.notes)
    lay_out(folder, {"merged.fq": fastq(3, 2, 1, 0)})
    assert "merged.fq share a read" in " ".join(read(folder).notes)


def test_the_reference_and_results_may_lie_among_the_reads(tmp_path, read):
    as_fasta = ">" + "\n".join(fastq(0)[1:].split("\n")[:2])
    lay_out(tmp_path, {"a.fa": as_fasta, "old/zarr.json": "{}", "old/b.fa": as_fasta})
    assert read(tmp_path).strand.values.tolist() == ["r0"]


def test_each_files_qualities_are_judged_alone(tmp_path, read):
    scored = fastq(1).replace("IIIII", "#####", 1)
    strands = read(lay_out(tmp_path / "in", {"a.fq": fastq(0, quality="#"), "b.fq": scored}))
    assert (strands.errors < 0).sum("nucleotide").values.tolist() == [0, 5]


FAULTS = {
    "holds no reads. It is empty": {},
    "holds no reads. Left out a.pod5 and 1 more": {"a.pod5": b"x", "b/c.txt": b"x"},
    "holds no reads: its 2 file.* empty": {"a.fq": b"", "b.fq.gz": ""},
    "b.fq.gz is truncated": {"a.fq": fastq(0), "b.fq.gz": gzip.compress(fastq(1).encode())[:-9]},
    "b.fq is not FASTA, FASTQ": {"a.fq": fastq(0), "b.fq": "<html>Not found</html>"},
}


@pytest.mark.parametrize("message", FAULTS)
def test_a_folders_faults_are_named(tmp_path, read, message):
    (tmp_path / "in").mkdir()
    with pytest.raises(InputError, match=message):
        read(lay_out(tmp_path / "in", FAULTS[message]))


def test_a_lists_faults_are_named(run, monkeypatch):
    np.save(run / "calls.npy", ERRORS)
    (run / "pod5/gone.fq").symlink_to(run / "nowhere")
    for given, message in [
        (["*.fq"], "Nothing matches"),
        (["fastq_pass", "absent.fq"], "absent.fq does not exist"),
        (["pod5"], "gone.fq does not exist"),
        (["fastq_pass", "calls.npy"], "only reads can come in several files"),
    ]:
        with pytest.raises(InputError, match=message):
            found(*(run / each for each in given))
    monkeypatch.setattr(folders, "MOST_FILES", 5)
    with pytest.raises(InputError, match="over 5 files"):
        found(run / "fastq_pass")


@pytest.mark.parametrize("largest_hashed", [1, 10**9])
def test_a_fingerprint_covers_every_file_of_reads_and_no_other(run, monkeypatch, largest_hashed):
    def fingerprint(given):
        return record_inputs(locate_inputs({"strands": given}, READ_FILES))["strands"].fingerprint

    monkeypatch.setattr("molrec_dist.jobs.fingerprint._LARGEST_HASHED_BYTES", largest_hashed)
    seen = [fingerprint(run)]
    lay_out(run, {"report.html": "new", "fastq_fail/new.fq": fastq(9)})
    run = run.rename(run.with_name("moved"))
    assert fingerprint(run) == fingerprint(run / "fastq_pass/*/*") == seen[0]
    for changed in ("barcode10/FAX_0.fastq", "barcode10/new.fq"):
        seen.append(fingerprint(lay_out(run, {f"fastq_pass/{changed}": fastq(3, 4, 9)})))
    (run / "fastq_pass/barcode10").rename(run / "fastq_pass/barcode11")
    assert len({*seen, fingerprint(run)}) == 4


@pytest.fixture
def on_workers(session, tmp_path):
    """Stage a folder as a job's plan does, with the cluster's two threads."""

    def stage(folder):
        given = {"strands": folder, "reference": write_reference(tmp_path)}
        spread = functools.partial(spread_over, session._backend.cluster)
        inputs, resources = locate_inputs(given, READ_FILES), Resources(2, 10**9)
        place = str(tmp_path / "staging")
        return request_strands(Request(ReadingOptions(), inputs, 0, resources, place, spread))

    return stage


def test_workers_parse_side_by_side_and_any_range_spans_their_parts(run, on_workers, monkeypatch):
    both, threads, parse = threading.Barrier(2), set(), parsing._stage

    def watched(*arguments):
        if threading.get_ident() not in threads:
            threads.add(threading.get_ident())
            both.wait(timeout=60)
        parse(*arguments)

    monkeypatch.setattr(parsing, "_stage", watched)
    monkeypatch.setattr(staging, "BASES_A_FILE", 500)
    monkeypatch.setattr(staging, "CHUNK_ROWS", 2)
    source = StrandSource.model_validate_json(on_workers(run).model_dump_json())
    assert len(threads - {threading.get_ident()}) == 2 < len(source.parts)
    for start, stop in [(0, 8), (1, 4), (2, 3), (3, 3), (5, 99)]:
        batch = source.read(start, stop)
        np.testing.assert_array_equal(batch.errors, ERRORS[:8][start:stop])
        assert batch.names.tolist() == [f"r{row}" for row in range(8)[start:stop]]
        assert batch.cells.tolist() == MINKNOW_CELLS[start:stop]


def test_files_that_workers_cannot_see_are_parsed_here(run, on_workers, monkeypatch):
    here = threading.get_ident()
    monkeypatch.setattr(parsing, "_changed", lambda _: threading.get_ident() != here)
    np.testing.assert_array_equal(on_workers(run).read(0, 8).errors, ERRORS[:8])


def test_a_file_that_grows_meanwhile_is_named_and_nothing_is_left(run, on_workers, monkeypatch):
    begin = staging.begin

    def begin_and_grow(*arguments):
        lay_out(run, {"fastq_pass/barcode10/FAX_0.fastq": fastq(3, 4, 5, 9)})
        begin(*arguments)

    monkeypatch.setattr(staging, "begin", begin_and_grow)
    with pytest.raises(InputError, match=r"FAX_0\.fastq was changed"):
        on_workers(run)
    assert os.listdir(run.parent / "staging") == []


def test_an_earlier_releases_staging_is_read(run, tmp_path):
    """It had one part, in the group itself, and its description had no parts or sequences."""
    given = {"strands": run, "reference": write_reference(tmp_path)}
    request = Request(
        ReadingOptions(), locate_inputs(given, READ_FILES), 0, Resources(1, 1), str(tmp_path / "s")
    )
    url = request_strands(request).url
    for name in ("bases", "rows", "strand"):
        os.rename(f"{url}/part-0/{name}", f"{url}/{name}")
    urls.remove(f"{url}/part-0")
    batch = StrandSource(layout="reads", url=url, count=8, length=300).read(2, 8)
    np.testing.assert_array_equal(batch.errors, ERRORS[2:8])
    assert batch.sequence.tolist() == [0] * 6
