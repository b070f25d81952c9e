"""Reads in many files, through a service: uploaded, or found in its roots and nowhere else."""

import uuid
from pathlib import Path

import pytest

from molrec_dist.errors import InputError
from molrec_dist.service.connection import Connection
from tests.io.runs import MINKNOW, MINKNOW_CELLS, fastq, lay_out, write_reference


@pytest.fixture
def lab(service):
    return lay_out(service.lab / uuid.uuid4().hex, MINKNOW)


def test_only_the_reads_of_a_run_are_uploaded_and_keep_their_cells(
    remote, service, experiment, tmp_path
):
    run, options = lay_out(tmp_path / "run", MINKNOW), {"reference": write_reference(tmp_path)}
    job = remote.align(run, experiment.templates_store, out=tmp_path / "r.zarr", **options)
    assert job.result()["cell_of_strand"].values.tolist() == MINKNOW_CELLS
    assert "fastq_fail" in " ".join(job.notes)
    uploaded = Path(job.record.request.inputs["strands"].url)
    assert [path.name for path in uploaded.iterdir()] == ["fastq_pass"]

    options["cell_table"] = lay_out(tmp_path, {"t.csv": "barcode,cell\n10,x\n2,y\n"}) / "t.csv"
    given = [run / "fastq_pass/*/*.fastq", run / "fastq_pass/barcode2/FAX_10.fastq.gz"]
    job = remote.align(given, experiment.templates_store, out=tmp_path / "s.zarr", **options)
    assert job.result()["cell_of_strand"].values.tolist() == ["y", "x", "x", "x"]


def test_lists_and_patterns_are_found_in_a_root(remote, lab, experiment):
    (lab / "barcode99").symlink_to(lab / "fastq_fail/barcode2")
    given, options = [lab / "fastq_pass/*/*.fastq", lab / "barcode99"], {"cell_from": "folder"}
    options |= {"reference": write_reference(lab), "out": lab / "r.zarr"}
    job = remote.align(given, experiment.templates_store, **options)
    assert job.result()["cell_of_strand"].values.tolist() == ["barcode99", *["barcode10"] * 3]
    assert job.record.request.inputs["strands"].url == list(map(str, given))


def test_no_list_pattern_folder_or_table_leaves_the_roots(remote, service, lab, tmp_path):
    outside = lay_out(tmp_path, {"private.fq": fastq(0), "cells.csv": "r0,x\n"})
    inside, connection = str(lab / "fastq_pass"), Connection(service.url)
    request = {"kind": "align", "out": str(lab / "r.zarr")}
    for inputs in (
        {"strands": [inside, f"{outside}/private.fq"]},
        {"strands": f"{outside}/*.fq"},
        {"strands": f"{service.lab}*/*.fq"},
        {"strands": f"{lab}/*/../../../*"},
        {"strands": inside, "cell_table": f"{outside}/cells.csv"},
    ):
        with pytest.raises(InputError, match="outside the places"):
            connection.post("/jobs", request | {"inputs": inputs})
    with pytest.raises(InputError, match="not a list"):
        connection.post("/jobs", request | {"inputs": {"reference": [inside, inside]}})
    connection.close()

    (lab / "fastq_pass/barcode3").symlink_to(outside)
    for given in (lab, lab / "fastq_pass/*/priv*", [lab / "fastq_fail", lab / "fastq_pass"]):
        with pytest.raises(InputError, match="barcode3 is outside the places"):
            remote.align(given, out=lab / "r.zarr")
