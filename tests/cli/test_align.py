"""`molrec align` and the commands around it, as a user meets them."""

import gzip
import json
import os
import shutil
import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr

import molrec_dist as mr
from tests.waiting import wait_until


def command(experiment, out, **replaced):
    given = experiment._replace(**replaced)
    return [
        "align",
        given.reads,
        given.templates_store,
        "--reference",
        given.reference,
        "--out",
        out,
    ]


def test_align_status_export_and_report(molrec, experiment, tmp_path):
    out = tmp_path / "r.zarr"
    first = molrec(*command(experiment, out), "--shard-size", 5, "--matrices", "1")
    assert (first.returncode, first.stdout) == (0, "")
    assert "12 ok" in first.stderr
    assert f"{int((mr.open(out).confidence >= 0.9).sum())} strands are placed" in first.stderr
    status = json.loads(molrec("status", out, "--json").stdout)
    assert (status["state"], status["shards_done"], status["shards_total"]) == ("done", 4, 4)
    assert "4 of 4 shards were already done" in molrec("resume", out).stderr
    assert "done" in molrec("cancel", out).stderr
    table = pd.read_csv(molrec("export", out).stdout.strip())
    np.testing.assert_allclose(table.direction, mr.open(out).direction, rtol=1e-6)
    assert molrec("report", out, "--truth", experiment.simulation_store).returncode == 0
    assert "median RMSD" in (tmp_path / "r.html").read_text()
    other = molrec(*command(experiment, out), "--method", "paper")
    assert other.returncode == 2
    assert "`method` is posterior, not paper" in other.stderr


def nan_template(experiment, folder):
    shutil.copytree(experiment.templates_store, folder / "nan.zarr")
    zarr.open_array(folder / "nan.zarr" / "calcium")[2, 100] = np.nan
    return {"templates_store": folder / "nan.zarr"}


def wrong_reference(experiment, folder):
    bases = np.random.default_rng(5).choice(list("ACGT"), 3000)
    (folder / "other.fa").write_text(">other\n" + "".join(bases) + "\n")
    return {"reference": folder / "other.fa"}


def truncated_fastq(experiment, folder):
    (folder / "cut.fastq").write_bytes(gzip.decompress(experiment.reads.read_bytes())[:-1000])
    return {"reads": folder / "cut.fastq"}


def plain_array_templates(experiment, folder):
    np.save(folder / "templates.npy", experiment.templates.calcium.values)
    return {"templates_store": folder / "templates.npy"}


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (nan_template, "is NaN at 5.025 s"),
        (wrong_reference, "reference"),
        (truncated_fastq, "truncated"),
        (plain_array_templates, "molrec templates"),
    ],
)
def test_bad_input_gets_one_message_naming_the_file(molrec, experiment, tmp_path, spoil, cause):
    replaced = spoil(experiment, tmp_path)
    ended = molrec(*command(experiment, tmp_path / "r.zarr", **replaced))
    assert ended.returncode == 2
    (message,) = ended.stderr.splitlines()
    assert cause in message
    assert all(path.name in message for path in replaced.values())
    assert not (tmp_path / "r.zarr").exists()


def test_unwritable_output_gets_one_message(molrec, experiment, tmp_path):
    (tmp_path / "a-file").touch()
    ended = molrec(*command(experiment, tmp_path / "a-file" / "r.zarr"))
    assert ended.returncode == 2
    (message,) = ended.stderr.splitlines()
    assert "r.zarr cannot be written" in message


# A suite that a shell started in the background inherits an ignored SIGINT.
_HEARING_CTRL_C = (
    "import runpy, signal; signal.signal(signal.SIGINT, signal.default_int_handler); "
    "runpy.run_module('molrec_dist', run_name='__main__')"
)


def test_ctrl_c_then_kill_then_the_same_command(molrec, experiment, tmp_path):
    strands, out = tmp_path / "many.npy", tmp_path / "r.zarr"
    np.save(strands, np.tile(experiment.strands.errors.values, (5, 1)))
    expected = mr.alignment.align(strands, experiment.templates)
    arguments = ["align", strands, experiment.templates_store, "--out", out, "--shard-size", "1"]

    def stop_midway(how):
        markers = out / "_molrec" / "done"
        before = len(list(markers.glob("align.*")))
        command = [sys.executable, "-c", _HEARING_CTRL_C, *arguments]
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
            wait_until(lambda: len(list(markers.glob("align.*"))) > before + 2)
            os.kill(process.pid, how)
            return process.communicate()[1], process.returncode

    printed, code = stop_midway(signal.SIGINT)
    assert code == 130
    assert f"molrec resume {out}" in printed
    assert "Traceback" not in printed
    stop_midway(signal.SIGKILL)
    status = mr.status(out)
    assert status.state == "interrupted"
    assert 6 <= status.shards_done < status.shards_total
    assert molrec(*arguments).returncode == 0
    xr.testing.assert_equal(mr.open(out), expected)


def test_a_script_with_no_main_guard_and_no_close(experiment, tmp_path):
    (tmp_path / "script.py").write_text(
        "import sys\n"
        "import molrec_dist as mr\n"
        "job = mr.connect().align(sys.argv[1], sys.argv[2], out='r.zarr')\n"
        "print(int(job.result().time.count('knot').min()))\n"
    )
    ended = subprocess.run(
        [sys.executable, "script.py", experiment.simulation_store, experiment.templates_store],
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert (ended.returncode, ended.stderr) == (0, "")
    assert int(ended.stdout) == mr.open(tmp_path / "r.zarr").sizes["knot"]


def test_help_imports_nothing_heavy():
    probe = "import sys, molrec_dist.cli.main; print({'numpy', 'pydantic'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", probe], text=True).strip() == "set()"


def test_a_clock_that_starts_late_is_pointed_out_and_can_be_kept(molrec, tmp_path):
    levels = np.random.default_rng(0).random(200)
    table = pd.DataFrame({"time (s)": 100 + np.arange(200) / 20, "light": levels})
    table.to_csv(given := tmp_path / "s.csv", index=False)
    make = ("templates", "linear", given, "--out", tmp_path / "t.zarr", "--overwrite")
    assert "clock starts at 100 s" in molrec(*make).stderr
    assert "Warning" not in molrec(*make, "--start", 100).stderr
    assert mr.open(tmp_path / "t.zarr")["sample_time"][0] == pytest.approx(100.025)
    assert molrec(*make, "--start", 2e9).returncode == 2
    table[["light"]].to_csv(given, index=False)
    unstamped = molrec(*make, "--start", 100, "--rate", 20)
    assert (unstamped.returncode, "Warning" in unstamped.stderr) == (0, False)
