"""Which device runs a kernel. No GPU kernel is used before it has matched the CPU on that GPU."""

import ctypes
import importlib
import sys
import threading
import warnings
from collections.abc import Callable, Iterable
from typing import Any, Literal, NamedTuple, get_args

import numpy as np

from molrec_dist.compute.gpu import Gpu
from molrec_dist.errors import DeviceWarning, InputError, MolrecError

Device = Literal["auto", "cpu", "gpu"]

_lock = threading.RLock()
# By CuPy's number for the device.
_gpus: dict[int, Gpu] = {}
_faults: dict[tuple[Gpu, str], str | None] = {}


class Comparison(NamedTuple):
    kernel: str
    on_cpu: Any
    on_gpu: Any
    # The largest difference allowed, as a share of the largest value.
    tolerance: float

    @property
    def agrees(self) -> bool:
        expected, found = (np.asarray(each, np.float64) for each in (self.on_cpu, self.on_gpu))
        scale = np.abs(expected[np.isfinite(expected)]).max(initial=0)
        return expected.shape == found.shape and np.allclose(
            found, expected, rtol=0, atol=self.tolerance * scale, equal_nan=True
        )


class KernelSet(NamedTuple):
    """An analysis's GPU kernels. `compare` runs each on a tiny case, on both devices."""

    name: str
    compare: Callable[[Gpu], Iterable[Comparison]]


class Choice(NamedTuple):
    gpu: Gpu | None
    # Why a GPU that is there is not used.
    fallback: str | None = None

    @property
    def label(self) -> str:
        return "cpu" if self.gpu is None else f"gpu: {self.gpu.name}"


def check_device(device: Any) -> Device:
    if device not in get_args(Device):
        raise InputError(f"`device` is {device!r}. Use auto, cpu or gpu.")
    return device


def why_no_gpu() -> str | None:
    """None if this process can use one."""
    # Importing CuPy takes a second, which a machine with no driver should not pay.
    if "cupy" not in sys.modules:
        try:
            ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
        except OSError:
            return "there is no NVIDIA driver"
    try:
        count = importlib.import_module("cupy").cuda.runtime.getDeviceCount()
    except ImportError:
        return 'CuPy is not installed (in the molrec-dist folder, run: pip install ".[gpu]")'
    except RuntimeError as error:
        return f"CUDA reports {error}"
    return None if count else "CUDA finds no device"


def no_gpu_error(reason: str) -> InputError:
    return InputError(f"The device is `gpu`, but {reason}. Use `auto` or `cpu`.")


def current_gpu() -> Gpu:
    cupy = importlib.import_module("cupy")
    with _lock:
        number = cupy.cuda.runtime.getDevice()
        if number not in _gpus or _gpus[number].cupy is not cupy:
            _gpus[number] = Gpu(cupy)
        return _gpus[number]


def self_check(gpu: Gpu, kernels: KernelSet) -> str | None:
    """What is wrong with these kernels on this device, if anything. Run once a process."""
    with _lock:
        if (gpu, kernels.name) not in _faults:
            try:
                wrong = sorted({each.kernel for each in kernels.compare(gpu) if not each.agrees})
                fault = f"{', '.join(wrong)} did not match the CPU" if wrong else None
            except Exception as error:
                fault = f"{type(error).__name__}: {error}"
            _faults[gpu, kernels.name] = fault and (
                f"The {kernels.name} kernels failed their self-check on {gpu.name}: {fault}."
            )
        return _faults[gpu, kernels.name]


def choose(device: Device, kernels: KernelSet) -> Choice:
    if check_device(device) == "cpu":
        return Choice(None)
    if reason := why_no_gpu():
        if device == "gpu":
            raise no_gpu_error(reason)
        return Choice(None)
    try:
        fault = self_check(gpu := current_gpu(), kernels)
    except RuntimeError as error:
        fault = f"The GPU cannot be used: {error}."
    if fault and device == "gpu":
        raise MolrecError(f"{fault} Use --device cpu; `molrec doctor` says more.")
    return Choice(None, f"{fault} The CPU was used instead.") if fault else Choice(gpu)


def choose_here(device: Device, kernels: KernelSet) -> Choice:
    """For array functions, whose caller is there to be warned."""
    choice = choose(device, kernels)
    if choice.fallback:
        warnings.warn(choice.fallback, DeviceWarning, stacklevel=3)
    return choice


def is_on_gpu(array: Any) -> bool:
    return "cupy" in sys.modules and isinstance(array, sys.modules["cupy"].ndarray)


def to_host(array: Any) -> Any:
    return sys.modules["cupy"].asnumpy(array) if is_on_gpu(array) else array


def beside(given: Any, array: Any) -> Any:
    """An output, on the device that the input was `given` on."""
    return sys.modules["cupy"].asarray(array) if is_on_gpu(given) else to_host(array)
