"""Stands in for CuPy: the same calls, with the `.cu` source compiled by g++ over cuda_shim.h.

It is stricter than CuPy. It checks each argument against the kernel's declaration, fills new
memory with NaN, and runs out of memory at `settings.memory`.
"""

import ctypes
import hashlib
import os
import re
import subprocess
import tempfile
import threading
import weakref
from pathlib import Path
from types import SimpleNamespace

import numpy as np

SHIM = Path(__file__).with_name("cuda_shim.h")
SANITIZE = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all", "-g"]
_DTYPES = {"float": "f4", "double": "f8", "i64": "i8", "bool": "?", "int": "i4"}
_KERNEL = re.compile(r"^KERNEL (\w+)\((.*?)\)", re.MULTILINE | re.DOTALL)

settings = SimpleNamespace()
_lock = threading.RLock()
_folder = tempfile.TemporaryDirectory(prefix="molrec-shim-")
weakref.finalize(_folder, _folder.cleanup)
_libraries = {}
_allocated = {}


def reset():
    vars(settings).update(memory=2**30, backwards=False, skipped_line=0, launches=[], uploaded=0)
    settings.edit = lambda code: code


reset()


class ndarray:
    """Like CuPy's, it does not turn into a NumPy array unasked."""

    def __init__(self, host):
        self._host, self.shape, self.dtype, self.ndim = host, host.shape, host.dtype, host.ndim
        self.data = SimpleNamespace(ptr=host.ctypes.data)
        if host.base is None and id(host) not in _allocated:
            _allocated[id(host)] = host.nbytes
            weakref.finalize(host, _allocated.pop, id(host))
            if _free_bytes() < 0:
                raise MemoryError("out of device memory")

    def __array__(self, *_, **__):
        raise TypeError("Implicit conversion to a NumPy array is not allowed.")

    def __len__(self):
        return len(self._host)

    def __getitem__(self, key):
        return ndarray(self._host[key])

    def __setitem__(self, key, value):
        self._host[key] = value._host

    def __matmul__(self, other):
        return ndarray(self._host @ other._host)

    def __iadd__(self, other):
        self._host += other._host
        return self

    @property
    def T(self):
        return ndarray(self._host.T)

    def reshape(self, *shape):
        return ndarray(self._host.reshape(*shape))

    def astype(self, dtype, order="K", casting=None, subok=None, copy=True):
        return ndarray(self._host.astype(dtype, copy=copy))


def asarray(a, dtype=None, order=None):
    if isinstance(a, ndarray):
        return ndarray(np.asarray(a._host, dtype, order))
    settings.uploaded += (host := np.array(a, dtype, order=order or "K")).nbytes
    return ndarray(host)


def asnumpy(a):
    return a._host.copy(order="C")


def empty(shape, dtype=float):
    host = np.empty(shape, dtype)
    host.reshape(-1).view(np.uint8)[:] = 0xFF
    return ndarray(host)


def _free_bytes():
    return settings.memory - sum(list(_allocated.values()))


def get_default_memory_pool():
    return SimpleNamespace(free_bytes=lambda: 0)


cuda = SimpleNamespace(
    runtime=SimpleNamespace(
        getDeviceCount=lambda: 1,
        getDevice=lambda: 0,
        getDeviceProperties=lambda device: {"name": b"emulated"},
        memGetInfo=lambda: (_free_bytes(), settings.memory),
    )
)


def declared_kernels(code):
    """Each kernel's parameter types."""
    return {
        name: [part.strip().rpartition(" ")[0] for part in parameters.split(",")]
        for name, parameters in _KERNEL.findall(code)
    }


def _compile(code, options):
    entries = []
    for name, kinds in declared_kernels(code).items():
        arguments = ", ".join(f"*({kind}*)values[{at}]" for at, kind in enumerate(kinds))
        entries += [
            f'extern "C" int launch_{name}(shim::Launch* how, void** values)',
            f"{{ return shim::launch(*how, [=] {{ {name}({arguments}); }}); }}",
        ]
    text = "\n".join([code, *entries])
    path = Path(_folder.name, hashlib.sha256(text.encode()).hexdigest())
    if path not in _libraries:
        flags = SANITIZE if "asan" in os.environ.get("LD_PRELOAD", "") else []
        command = [
            "g++",
            *options,
            "-O1",
            "-fPIC",
            "-shared",
            "-fno-strict-aliasing",
            "-fno-gnu-unique",
            *flags,
        ]
        command += ["-Wl,-Bsymbolic", "-include", SHIM, "-x", "c++", "-", "-o", path]
        subprocess.run(
            command, input=text.encode(), check=True, env=os.environ | {"LD_PRELOAD": ""}
        )
        _libraries[path] = ctypes.CDLL(str(path))
    return _libraries[path]


class RawModule:
    def __init__(self, *, code, options=()):
        self._code = settings.edit(code)
        with _lock:
            self._library = _compile(self._code, options)

    def get_function(self, name):
        kinds = declared_kernels(self._code)[name]
        real = re.search(r"typedef (\w+) real;", self._code)[1]

        def launch(grid, block, args, *, shared_mem=0):
            values = [
                _checked(arg, kind.replace("real", real))
                for arg, kind in zip(args, kinds, strict=True)
            ]
            pointers = np.array([value.ctypes.data for value in values], np.uint64)
            how = np.array([*grid, *block, shared_mem, settings.backwards, settings.skipped_line])
            with _lock:
                settings.launches.append((name, grid[0], shared_mem))
                fault = getattr(self._library, f"launch_{name}")(how.ctypes, pointers.ctypes)
            if fault:
                raise RuntimeError(f"`{name}`: threads wait at different barriers")

        return launch


def _checked(argument, kind):
    # Structs travel as bytes.
    wanted = np.dtype(_DTYPES.get(kind.removeprefix("const ").removesuffix("*"), "u1"))
    is_right = isinstance(argument, ndarray if kind.endswith("*") else np.generic)
    if not is_right or argument.dtype != wanted:
        raise TypeError(f"{argument!r} was passed as {kind}")
    if not kind.endswith("*"):
        return np.array([argument])
    if not argument._host.flags.c_contiguous:
        raise TypeError(f"an array that is not contiguous was passed as {kind}")
    return np.array([argument.data.ptr], np.uint64)
