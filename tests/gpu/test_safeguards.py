"""What keeps a wrong kernel, or a missing or small device, from giving a wrong result."""

import os
import subprocess
import sys

import dask
import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import molrec_dist as mr
from molrec_dist import diagnosis
from molrec_dist.alignment.gpu import self_check
from molrec_dist.alignment.gpu.launch import PAPER, POSTERIOR
from molrec_dist.compute import devices
from molrec_dist.jobs import clients
from molrec_dist.timecells import shuffling
from tests.extras import require
from tests.gpu import emulated_cupy

TRACES = 1 + np.random.default_rng(0).random((40, 50))
WITH_BARRIERS = {
    POSTERIOR: self_check.KERNELS["posterior"],
    PAPER: self_check.KERNELS["paper"],
    shuffling.SHUFFLES: shuffling.KERNELS,
}


def is_caught(emulator, kernels):
    """In one order of threads or the other."""
    for emulator.backwards in (False, True):
        try:
            if not all(each.agrees for each in kernels.compare(devices.current_gpu())):
                return True
        except RuntimeError:
            return True
    return False


@pytest.mark.parametrize("source", WITH_BARRIERS)
def test_every_block_barrier_is_needed_and_missed_when_skipped(emulator, source):
    assert not is_caught(emulator, WITH_BARRIERS[source])
    lines = source.text().split("\n")
    # Only the posterior's kernels use those of the header.
    first = 0 if source is POSTERIOR else lines.index("  return total;")
    barriers = [at + 1 for at in range(first, len(lines)) if "__syncthreads()" in lines[at]]
    assert barriers
    for emulator.skipped_line in barriers:
        assert is_caught(emulator, WITH_BARRIERS[source]), emulator.skipped_line


def test_a_barrier_removed_from_the_source_fails_the_self_check(fresh_emulator):
    fresh_emulator.edit = lambda code: code.replace("__syncthreads();", "")
    fault = devices.self_check(devices.current_gpu(), WITH_BARRIERS[PAPER])
    assert "best_path did not match the CPU" in fault


def test_kernels_are_clean_under_the_address_sanitizer(emulator):
    found = subprocess.run(["g++", "-print-file-name=libasan.so"], capture_output=True, text=True)
    require(os.path.isabs(library := found.stdout.strip()), "libasan")
    environment = os.environ | {"LD_PRELOAD": library, "ASAN_OPTIONS": "detect_leaks=0"}
    command = [sys.executable, "-m", "tests.gpu.sanitized"]
    ran = subprocess.run(command, env=environment, capture_output=True, text=True)
    # It ends with a kernel that was made to overrun, to show that the sanitizer is watching.
    assert ran.stdout.split() == ["clean"], ran.stderr
    assert "heap-buffer-overflow" in ran.stderr


def test_a_wrong_kernel_fails_gpu_and_makes_auto_fall_back(
    fresh_emulator, session, tmp_path, molrec, monkeypatch
):
    fresh_emulator.edit = lambda code: code.replace("(1 - weight) * level", "weight * level")
    with pytest.raises(mr.MolrecError, match="ewma did not match"):
        mr.traces.ewma(TRACES, device="gpu")
    with pytest.warns(mr.DeviceWarning, match="CPU was used instead"):
        assert np.array_equal(mr.traces.ewma(TRACES), mr.traces.ewma(TRACES, device="cpu"))
    with pytest.warns(mr.DeviceWarning, match="ewma did not match"):
        result = session.traces(TRACES, steps="ewma", out=tmp_path / "a.zarr").result()
    assert result.attrs["devices"] == ["cpu"]
    with pytest.raises(mr.JobFailed, match="ewma did not match"):
        session.traces(TRACES, steps="ewma", out=tmp_path / "b.zarr", device="gpu").wait()

    monkeypatch.setattr(diagnosis, "_LARGEST_TRIAL", 1)
    monkeypatch.setattr(diagnosis, "_NUCLEOTIDES", 1000)
    monkeypatch.setattr(diagnosis, "_SAMPLES", 400)
    ran = molrec("doctor")
    assert (ran.returncode, ran.stdout.count("self-check passed")) == (1, 4)
    assert "ewma did not match" in ran.stdout


def test_no_gpu_is_said_at_once(molrec, tmp_path):
    if devices.why_no_gpu() is None:
        pytest.skip("this machine has a GPU")
    np.save(given := tmp_path / "traces.npy", TRACES)
    ran = molrec(
        "traces", given, "--steps", "ewma", "--device", "gpu", "--out", tmp_path / "r.zarr"
    )
    assert (ran.returncode, devices.why_no_gpu() in ran.stderr) == (2, True)
    with mr.connect() as session, pytest.raises(mr.InputError, match="no worker has one"):
        session.traces(given, steps="ewma", device="gpu", out=tmp_path / "r.zarr")
    with pytest.raises(mr.InputError, match="auto, cpu or gpu"):
        mr.traces.ewma(TRACES, device="cuda")
    assert not (tmp_path / "r.zarr").exists()


def test_batches_fit_the_free_memory(emulator):
    whole = mr.traces.deconvolve(TRACES, rate=10, decay=1, device="gpu")
    emulator.launches, emulator.memory = [], emulator.memory - emulated_cupy._free_bytes() + 60_000
    np.testing.assert_array_equal(
        mr.traces.deconvolve(TRACES, rate=10, decay=1, device="gpu")[0], whole[0]
    )
    assert len(emulator.launches) == 6
    with pytest.raises(mr.MolrecError, match="--device cpu"):
        mr.traces.ewma(np.ones(10_000), device="gpu")


def test_strands_share_launches_and_templates_stay_on_the_device(emulator):
    from molrec_dist.alignment.aligner import Aligner
    from molrec_dist.alignment.options import AlignmentOptions
    from molrec_dist.io.strands import StrandBatch

    random = np.random.default_rng(0)
    templates = mr.alignment.custom_templates(random.normal(size=(8, 900)), rate=20)
    aligner = Aligner(templates, AlignmentOptions(method="paper"), length=100)
    names = np.array(list("abcde"), object)
    batch = StrandBatch(
        errors=random.integers(0, 2, (5, 100), np.int8),
        names=names,
        cells=names,
        matched=np.ones(5, bool),
        reverse=np.zeros(5, bool),
        sequence=np.zeros(5, np.int32),
    )
    aligner.align(batch, devices.current_gpu())
    first, emulator.uploaded = emulator.uploaded, 0
    aligner.align(batch, devices.current_gpu())
    assert first - emulator.uploaded == 2 * 4 * 8 * 900
    assert [blocks for _, blocks, _ in emulator.launches] == [40, 5, 40, 5]


def give_a_gpu():
    sys.modules["cupy"] = emulated_cupy


def test_a_mixed_cluster(emulator, tmp_path, monkeypatch):
    monkeypatch.delitem(sys.modules, "cupy")
    private = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    private |= {"scheduler_kwargs": {"dashboard": False}}
    with (
        dask.config.set(clients._UNWATCHED),
        LocalCluster(n_workers=2, threads_per_worker=1, **private) as cluster,
        Client(cluster, set_as_default=False) as client,
        mr.connect(client) as session,
    ):
        client.run(give_a_gpu, workers=list(client.nthreads())[:1])
        found = {
            on: session.traces(
                TRACES, steps="ewma", device=on, shard_size=1, out=tmp_path / on
            ).result()
            for on in ("gpu", "cpu", "auto")
        }
    devices_used = [found[on].attrs["devices"] for on in found]
    assert devices_used == [["gpu: emulated"], ["cpu"], ["cpu", "gpu: emulated"]]
    xr.testing.assert_allclose(found["auto"], found["gpu"])
