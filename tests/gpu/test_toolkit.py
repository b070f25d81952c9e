"""What the real NVRTC, CuPy and dask-cuda can confirm with no device."""

import inspect
import os
import re
import subprocess
import sys
from importlib import resources
from importlib.util import find_spec

import pytest

from molrec_dist.alignment.gpu.launch import PAPER, POSTERIOR
from molrec_dist.compute import gpu
from molrec_dist.timecells.shuffling import SHUFFLES
from molrec_dist.traces.gpu import FILTERS
from tests.extras import require, require_module
from tests.gpu import emulated_cupy

SOURCES = (POSTERIOR, PAPER, SHUFFLES, FILTERS.for_dtype("f4"), FILTERS.for_dtype("f8"))
# The limits of every device from sm_70 on.
REGISTERS_A_MULTIPROCESSOR = 65_536
SHARED_BYTES_A_BLOCK = 48 * 1024
FEWEST_RESIDENT_BLOCKS = 4


def test_no_source_is_left_out():
    shipped = {path.name for path in resources.files("molrec_dist").rglob("*.cu")}
    assert shipped == {source.file for source in SOURCES}
    assert f"constexpr int THREADS = {gpu.THREADS};" in PAPER.text()


@pytest.mark.parametrize("architecture", [70, 80, 90])
@pytest.mark.parametrize("source", SOURCES, ids=lambda source: f"{source.file}-{source.real}")
def test_kernels_compile_and_fit_their_launch(source, architecture):
    require_module("cupy")
    from cupy_backends.cuda.libs import nvrtc

    architecture = max(architecture, min(nvrtc.getSupportedArchs()))
    program = nvrtc.createProgram(source.text(), source.file, [], [])
    # CuPy adds -ftz itself.
    options = [*gpu.COMPILE_OPTIONS, "-ftz=true", f"-arch=sm_{architecture}", "--ptxas-options=-v"]
    try:
        nvrtc.compileProgram(program, options)
    finally:
        print(log := nvrtc.getProgramLog(program))
    assert nvrtc.getCUBIN(program)
    assert "warning #" not in log
    reports = dict(part.split("'", 1) for part in log.split("Compiling entry function '")[1:])
    assert set(reports) == set(emulated_cupy.declared_kernels(source.text()))
    for report in reports.values():
        registers = int(re.search(r"Used (\d+) registers", report)[1])
        static = int(next(iter(re.findall(r"(\d+) bytes smem", report)), 0))
        assert registers * gpu.THREADS * FEWEST_RESIDENT_BLOCKS <= REGISTERS_A_MULTIPROCESSOR
        assert static + gpu.SHARED_BYTES <= SHARED_BYTES_A_BLOCK
        assert set(re.findall(r"(\d+) bytes spill", report)) == {"0"}


def test_the_emulator_offers_nothing_that_cupy_lacks():
    cupy = require_module("cupy")
    for name in ("asarray", "asnumpy", "empty", "get_default_memory_pool"):
        ours, theirs = (
            list(inspect.signature(getattr(each, name)).parameters)
            for each in (emulated_cupy, cupy)
        )
        assert ours == theirs[: len(ours)]
    for name in vars(emulated_cupy.cuda.runtime):
        assert callable(getattr(cupy.cuda.runtime, name))
    methods = [name for name, value in vars(emulated_cupy.ndarray).items() if callable(value)]
    for name in [*methods, "T", "shape", "dtype", "ndim", "data"]:
        assert hasattr(cupy.ndarray, name)
    assert hasattr(cupy.cuda.MemoryPointer, "ptr")
    assert callable(cupy.get_default_memory_pool().free_bytes)
    assert "shared_mem" in cupy.RawKernel.__call__.__doc__
    assert callable(cupy.RawModule(code=PAPER.text(), options=gpu.COMPILE_OPTIONS).get_function)


NO_DRIVER_NEEDED = """
from types import SimpleNamespace

class NVMLError(Exception): ...
NVMLError_NotSupported = NVMLError_LibraryNotFound = NVMLError_InvalidArgument = NVMLError

def nvmlDeviceGetMemoryInfo(handle): return SimpleNamespace(total=2**30)
def nvmlDeviceGetCpuAffinity(handle, words): raise NVMLError
def __getattr__(name): return lambda *arguments: 0
"""
UNGUARDED_SCRIPT = """
import os
import molrec_dist as mr
from molrec_dist.jobs import clients

print("started")
clients.why_no_gpu = lambda: None
with mr.connect(workers=2) as session:
    client = session._backend.cluster.client
    print(*sorted(client.run(lambda: os.environ["CUDA_VISIBLE_DEVICES"]).values()))
    print(client.scheduler.address.rpartition(":")[0])
    print(session.traces([[1.0, 2.0]], steps="ewma", out="r.zarr").wait().status().state)
"""


def test_dask_cuda_gets_a_worker_for_each_gpu(tmp_path):
    """The real dask-cuda, told by a stand-in for the driver's library that there are two."""
    require(find_spec("dask_cuda"), "dask-cuda")
    (tmp_path / "pynvml.py").write_text(NO_DRIVER_NEEDED)
    (tmp_path / "script.py").write_text(UNGUARDED_SCRIPT)
    settings = {"CUDA_VISIBLE_DEVICES": "0,1", "DASK_DISTRIBUTED__DIAGNOSTICS__NVML": "False"}
    ran = subprocess.run(
        [sys.executable, "script.py"],
        cwd=tmp_path,
        env=os.environ | settings,
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert ran.stdout.split() == ["started", "0,1", "1,0", "tls://127.0.0.1", "done"], ran.stderr
