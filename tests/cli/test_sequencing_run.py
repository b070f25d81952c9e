"""From what a sequencer and a tracker leave on disk to a report, by the command line alone."""

import gzip
import shutil

import numpy as np
import pandas as pd
import pytest

import molrec_dist as mr
from molrec_dist.cli.reads import ReadFiles
from molrec_dist.errors import InputError
from molrec_dist.jobs import urls
from tests.experiment import RATE
from tests.io.naive_reads import random_letters
from tests.io.runs import MINKNOW, fastq, lay_out, write_reference

ADAPTER = random_letters(90, seed=1)


def sequence(experiment, folder):
    """Each cell's reads in its barcode's folder, in two files. One lost its barcode."""
    lines = gzip.decompress(experiment.reads.read_bytes()).decode().splitlines()
    files = {"final_summary.txt": "acquisition_stopped=1\n"}
    for row, (header, letters) in enumerate(zip(lines[::4], lines[1::4], strict=True)):
        barcode = "unclassified" if row == 11 else f"barcode{row // 4 + 1:02}"
        name = f"fastq_pass/{barcode}/FAX1_pass_{barcode}_{row % 4 // 2}.fastq.gz"
        letters = ADAPTER + letters + ADAPTER[:40]
        record = f"{header.split()[0]} barcode={barcode}\n{letters}\n+\n{'I' * len(letters)}\n"
        files[name] = files.get(name, "") + record
    return lay_out(folder, files)


def track(experiment, path):
    position = 300 + np.cumsum(experiment.velocity, axis=0) / RATE
    levels = {"scorer": ["DLC_resnet50"], "bodyparts": ["paw"], "coords": ["x", "y", "likelihood"]}
    columns = pd.MultiIndex.from_product(levels.values(), names=levels)
    pd.DataFrame(np.column_stack([position, np.ones(len(position))]), columns=columns).to_csv(path)
    return path


def test_barcode_folders_and_deeplabcut_become_a_report(molrec, experiment, tmp_path):
    run, out = sequence(experiment, tmp_path / "run"), tmp_path / "result.zarr"
    poses, templates = track(experiment, tmp_path / "pawDLC.csv"), tmp_path / "templates.zarr"
    made = molrec("templates", "cosine", poses, "--rate", RATE, "--lead", 0, "--out", templates)
    assert made.returncode == 0, made.stderr
    align = ("align", run, templates, "--reference", experiment.reference, "--out", out)
    aligned = molrec(*align)
    assert aligned.returncode == 0, aligned.stderr
    assert "Cells are taken from folder names: 3 cells" in aligned.stderr
    assert "no cell for 1 of 12 reads" in aligned.stderr
    assert molrec("report", out, "--out", tmp_path / "report.html").returncode == 0
    page = (tmp_path / "report.html").read_text()
    assert "no cell for 1 of 12 reads" in page and "<img" in page

    result = mr.open(out).load()
    cells = [f"barcode{row // 4 + 1:02}" for row in range(11)]
    assert result["cell_of_strand"].values.tolist() == [*cells, ""]
    assert set(result["sequence_of_strand"].values) == {"reference"}
    assert result.attrs["reads_without_cell"] == 1
    truth = experiment.strands["true_time"].values[:, result["position"]]
    assert np.median(np.sqrt(np.nanmean((result["time"].values - truth) ** 2, axis=1))) < 1

    cut = run / "fastq_pass/barcode02/FAX1_pass_barcode02_1.fastq.gz"
    cut.write_bytes(cut.read_bytes()[:-100])
    changed, truncated = molrec(*align), molrec(*align, "--overwrite")
    assert changed.returncode == 2 and "input `strands` differs" in changed.stderr
    assert truncated.returncode == 2 and f"{cut} is truncated" in truncated.stderr
    shutil.rmtree(run)
    run.mkdir()
    empty = molrec(*align, "--overwrite")
    assert empty.returncode == 2 and f"{run} holds no reads. It is empty" in empty.stderr
    assert mr.open(out).load().identical(result)


def test_the_last_argument_is_templates_unless_it_is_reads(experiment, tmp_path, monkeypatch):
    monkeypatch.chdir(lay_out(tmp_path, MINKNOW | {"unnamed": fastq(0)}))
    shutil.copytree(experiment.templates_store, "made")
    for *strands, templates in [
        ("a.fq", None),
        ("a.fq", "t.zarr/"),
        ("a.fq", "b.fq.gz", "made"),
        ("a.fq", "b.fq.gz", None),
        ("a.fq", "unnamed", None),
        ("fastq_fail", "fastq_pass", None),
        ("a.fq", "fastq_pass/*", None),
        ("fastq_fail", "fastq_pass", "sequencing_summary.txt", None),
        ("a.fq", "sequencing_summary.txt"),
        ("a.fq", "misspelt"),
    ]:
        inputs = ReadFiles().inputs(strands[0], [*strands[1:], *filter(None, [templates])])
        assert inputs["strands"] == (strands if strands[1:] else strands[0])
        assert inputs["templates"] == templates


def test_a_stopped_job_resumes_only_on_the_same_files(session, experiment, tmp_path):
    def as_if_stopped():
        root = urls.read_json(f"{out}/zarr.json")
        root["attributes"]["state"] = "unfinished"
        urls.write_json(f"{out}/zarr.json", root)

    run, out = lay_out(tmp_path / "run", MINKNOW), str(tmp_path / "run/fastq_pass/result")
    given = [run / "fastq_pass/barcode2", run / "fastq_pass/*/*.fastq"]
    options = {"reference": write_reference(tmp_path), "out": out}
    assert session.align(given, experiment.templates, **options).result().sizes["strand"] == 6
    as_if_stopped()
    assert session.resume(out).wait(progress=False).resumed_shards > 0
    as_if_stopped()
    lay_out(run, {"fastq_pass/barcode11/late.fastq": fastq(9)})
    with pytest.raises(InputError, match="fastq_pass has changed since"):
        session.resume(out)
