"""The one place that sets Numba's options and its on-disk cache."""

import functools
import gc
import hashlib
import os
import re
import tempfile
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast, overload

import numba
import numpy as np
from numba.core.caching import UserProvidedCacheLocator
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# Every fast-math flag except those that assume NaN and infinity never occur.
_FAST_MATH = {"nsz", "arcp", "contract", "afn", "reassoc"}
_PACKAGE_PARENT = Path(__file__).parents[2]
_OWN_IMPORT = re.compile(r"^from (molrec_dist[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
# New objects between collections while compiling. At Python's own 700, they take a tenth of it.
_OBJECTS_A_COLLECTION = 100_000
_cache_setting_lock = threading.Lock()


def _borrowing_options() -> dict[str, bool]:
    """`_nrt` is private to Numba. A release without it counts references, which is only slower."""
    known = getattr(getattr(numba.core.cpu, "CPUTargetOptions", None), "_nrt", None)
    return {"forceinline": True} | ({"_nrt": False} if known else {})


_BORROWING = _borrowing_options()


@overload
def kernel(function: Function, /) -> Function: ...
@overload
def kernel(
    *, fast_math: bool = ..., inline: bool = ..., borrows: bool = ...
) -> Callable[[Function], Function]: ...
def kernel(
    function: Any = None, /, *, fast_math: bool = False, inline: bool = False, borrows: bool = False
) -> Any:
    """Compile a function for one core, without the GIL, so that Dask supplies the threads.

    `fast_math` lets sums be reordered; NaN and infinity keep their meaning. A kernel that
    `borrows` can neither make nor return an array. In exchange it counts no references, which
    otherwise costs more than the work when small functions pass tuples of arrays.
    """

    def compile_lazily(python_function: Function) -> Function:
        dispatcher = numba.njit(
            nogil=True,
            error_model="numpy",
            fastmath=_FAST_MATH if fast_math else False,
            inline="always" if inline else "never",
            # An entry from C takes a tenth of the compiling. Only a list of kernels would need it.
            no_cfunc_wrapper=True,
            **(_BORROWING if borrows else {}),
        )(python_function)
        if not numba.config.DISABLE_JIT:
            _enable_cache(dispatcher, Path(python_function.__code__.co_filename))
            dispatcher.compile = _collecting_seldom(dispatcher.compile)
        return cast(Function, dispatcher)

    return compile_lazily if function is None else compile_lazily(function)


def borrowing_helper(function: Function) -> Function:
    """A part of a kernel that `borrows`. With no entry from Python, it compiles far sooner."""
    return cast(Function, register_jitable(error_model="numpy", **_BORROWING)(function))


def _collecting_seldom(compile_for: Callable[[Any], Any]) -> Callable[[Any], Any]:
    def compile_with_few_collections(signature: Any) -> Any:
        # Numba takes this lock anyway. Under it, threads cannot put back each other's thresholds.
        with global_compiler_lock:
            youngest, *older = gc.get_threshold()
            gc.set_threshold(youngest and max(youngest, _OBJECTS_A_COLLECTION), *older)
            try:
                return compile_for(signature)
            finally:
                gc.set_threshold(youngest, *older)

    return compile_with_few_collections


class _LocatorByContent(UserProvidedCacheLocator):
    """Numba's own goes by the source's path, so each copy of the package would compile again."""

    def __init__(self, function: Any, source: str) -> None:
        super().__init__(function, source)
        versions = f"numba-{numba.__version__}-numpy-{np.__version__}"
        self._folder = Path(numba.config.CACHE_DIR, f"{function.__module__}-{versions}")

    def get_cache_path(self) -> str:
        return str(self._folder)

    def get_source_stamp(self) -> str:
        """The digest of the source and its imports, which also names the folder."""
        return self._folder.parent.name


def _enable_cache(dispatcher: Any, source: Path) -> None:
    root, config = _cache_root(), numba.config
    if root is None or not source.is_file():
        return
    # Numba reads these settings once, here, so the user's own can be put back.
    with _cache_setting_lock:
        users_settings = config.CACHE_DIR, config.CACHE_LOCATOR_CLASSES
        config.CACHE_DIR = str(root / _source_digest(source))
        config.CACHE_LOCATOR_CLASSES = f"{__name__}.{_LocatorByContent.__name__}"
        try:
            dispatcher.enable_caching()
        except (RuntimeError, OSError):
            pass  # With no writable folder, each process compiles for itself.
        finally:
            config.CACHE_DIR, config.CACHE_LOCATOR_CLASSES = users_settings


@functools.cache
def _cache_root() -> Path | None:
    """A private folder on this node: home folders are often on NFS, where the cache crashes."""
    user = os.getuid() if hasattr(os, "getuid") else None
    chosen = os.environ.get("MOLREC_CACHE_DIR")
    try:
        root = Path(chosen or Path(tempfile.gettempdir(), f"molrec-kernels-{user}"))
        root.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = root.lstat()
    except OSError:
        return None
    # The cache holds machine code, so a folder that someone else could fill is not used.
    if not chosen and user is not None and (status.st_uid != user or status.st_mode & 0o022):
        return None
    return root


@functools.cache
def _source_digest(source: Path) -> str:
    """Hash a file with all it imports from this package: Numba misses edits to callees."""
    texts: dict[Path, str] = {}
    waiting = [source]
    while waiting:
        path = waiting.pop()
        if path in texts or not path.is_file():
            continue
        texts[path] = path.read_text(encoding="utf-8")
        for module, names in _OWN_IMPORT.findall(texts[path]):
            stem = _PACKAGE_PARENT.joinpath(*module.split("."))
            waiting.append(stem.with_suffix(".py"))
            waiting.extend(stem / f"{name}.py" for name in re.findall(r"\w+", names))
    return hashlib.sha256("".join(sorted(texts.values())).encode()).hexdigest()[:16]
