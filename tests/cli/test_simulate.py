"""From behaviour and spikes to aligned strands, by commands alone."""

import numpy as np

import molrec_dist as mr
from tests.report.pages import Page
from tests.seeds import seed_of


def succeed(molrec, command):
    ended = molrec(*command.split())
    assert ended.returncode == 0, ended.stderr
    return ended


def test_demo(molrec, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert succeed(molrec, "demo --out here").stdout.strip() == "here/report.html"
    page = Page("here/report.html").text
    assert "of 10 cells on the clock" in page and "guesses" not in page
    assert mr.alignment.accuracy("here/aligned.zarr", "here/strands.zarr").rmsd.median() < 3
    (tmp_path / "ref.fa").write_text("precious")
    assert molrec("demo", "--out", ".").returncode == 2


def test_the_reaching_experiment(molrec, shared_data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "m1.mat").symlink_to(shared_data / "reach" / "m1_stevenson_2011.mat")
    cut = "--speed-range 0.05 0.4 --duration 260"
    succeed(molrec, f"templates cosine m1.mat {cut} --out t.zarr")
    succeed(
        molrec,
        f"simulate strands m1.mat --velocity m1.mat {cut} --cells 167,132,50 --strands 8 "
        f"--seed {seed_of(1)} --out s.zarr --fastq reads.fq.gz --reference ref.fa",
    )
    succeed(molrec, "align reads.fq.gz t.zarr --reference ref.fa --out r.zarr")
    errors = mr.alignment.accuracy("r.zarr", "s.zarr")
    assert errors.rmsd.median() < 2.5
    assert abs(errors.direction_error).median() < 0.25
    assert 0.8 < errors.coverage.mean() < 0.99


def test_the_block_stimulus_with_linear_and_custom_templates(molrec, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    steady = "--polymerase center-out-steady"
    succeed(
        molrec,
        f"simulate strands --tuning linear --duration 300 --neurons 2 --strands 2 {steady} "
        f"--seed {seed_of(1)} --out s.zarr",
    )
    succeed(molrec, "templates linear s.zarr --out linear.zarr")
    np.save("mine.npy", mr.open("linear.zarr").calcium[::-1])
    succeed(molrec, "templates custom mine.npy --rate 20 --out custom.zarr")
    for name, best in (("linear", 0), ("custom", 1)):
        succeed(molrec, f"align s.zarr {name}.zarr {steady} --out {name}-result.zarr")
        result = mr.open(f"{name}-result.zarr")
        assert (result.best_template == best).all()
        assert mr.alignment.accuracy(result).rmsd.median() < 1
        succeed(molrec, f"report {name}-result.zarr")
    assert (mr.open("linear-result.zarr").slope > 0).all()


def test_nan_in_the_velocity_names_the_file(molrec, tmp_path):
    velocity = np.random.default_rng(0).normal(size=(100, 2))
    velocity[40:60, 1] = np.nan
    np.save(tmp_path / "v.npy", velocity)
    ended = molrec("templates", "cosine", tmp_path / "v.npy", "--rate", 20, "--out", tmp_path / "t")
    assert ended.returncode == 2
    assert "v.npy has 1 gap too long to fill: 1 s at 2 s" in ended.stderr
