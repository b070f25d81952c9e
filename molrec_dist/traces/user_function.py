"""A user's function: its identity, its journey to the workers, and finding it again by name.

A store holds only the identity. The function itself goes from the submitting process to its own
cluster, and is never read from a store or a request.
"""

import copyreg
import dis
import functools
import hashlib
import importlib
import importlib.util
import sys
import sysconfig
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import cloudpickle
import numpy as np

from molrec_dist.errors import InputError

Function = Callable[[Any], Any]

# It is sent with every shard.
_LARGEST_BYTES = 2**26
_PLAIN = (type(None), bool, int, float, complex, str, bytes, range, type(...))
# These differ between a class and its copy, or with its place in a file.
_INCIDENTAL = {"__dict__", "__weakref__", "__slotnames__", "__firstlineno__", "_abc_impl"}
_pickling = threading.Lock()


def _is_users(module_name: str | None) -> bool:
    """Whether a module is a script, a notebook or a file beside them, and not an installed one."""
    if module_name and module_name.partition(".")[0] == "molrec_dist":
        return False
    if not module_name or module_name == "__main__" or module_name not in sys.modules:
        return True
    return _is_users_file(getattr(sys.modules[module_name], "__file__", None))


def _is_users_file(file: str | None) -> bool:
    if not file or {"site-packages", "dist-packages"} & set(Path(file).parts):
        return False
    return not Path(file).is_relative_to(sysconfig.get_path("stdlib"))


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)


class _Digest:
    """Of code and every value that it uses. A pickle would not do: it differs between processes."""

    def __init__(self) -> None:
        self.modules: set[str] = set()
        # By id, with the object, so that no id is used twice.
        self._known: dict[int, tuple[Any, str]] = {}

    def of(self, value: Any) -> str:
        if type(value) in _PLAIN:
            return repr(value)
        if id(value) not in self._known:
            self._known[id(value)] = value, "itself"
            parts = [type(value).__name__, *map(self.of, self._parts(value))]
            self._known[id(value)] = value, hashlib.sha256(repr(parts).encode()).hexdigest()
        return self._known[id(value)][1]

    def _parts(self, value: Any) -> list[Any]:
        if type(value) in (list, tuple):
            return list(value)
        if type(value) is dict:
            return list(value.items())
        if isinstance(value, set | frozenset):
            return sorted(map(self.of, value))
        if type(value) is np.ndarray or isinstance(value, np.memmap):
            held = (
                value.tolist()
                if value.dtype.kind in "OT"
                else hashlib.sha256(value.tobytes()).digest()
            )
            return [str(value.dtype), value.shape, held]
        if isinstance(value, CodeType):
            counts = value.co_argcount, value.co_kwonlyargcount
            return [value.co_code, value.co_consts, value.co_names, value.co_varnames, counts]
        if isinstance(value, ModuleType):
            return _installed(value.__name__, "")
        if isinstance(value, FunctionType | type):
            if not _is_users(value.__module__) and "<" not in value.__qualname__:
                return _installed(value.__module__, value.__qualname__)
            self.modules.add(value.__module__)
            if isinstance(value, FunctionType):
                return self._function(value)
            members = {k: v for k, v in vars(value).items() if k not in _INCIDENTAL}
            return [value.__bases__, members]
        return self._object(value)

    def _function(self, function: FunctionType) -> list[Any]:
        code, space = function.__code__, function.__globals__
        steps = list(_instructions(code))
        names = sorted({s.argval for s in steps if s.opname in ("LOAD_GLOBAL", "LOAD_NAME")})
        used = [(name, space[name]) for name in names if name in space]
        used += [("", cell.cell_contents) for cell in function.__closure__ or ()]
        attributes = sorted({s.argval for s in steps if s.opname in ("LOAD_ATTR", "LOAD_METHOD")})
        # The list grows as it is read, which follows `package.module.function`.
        for _, module in used:
            if isinstance(module, ModuleType) and _is_users(module.__name__):
                self.modules.add(module.__name__)
                found = [
                    (f"{module.__name__}.{a}", vars(module)[a])
                    for a in attributes
                    if a in vars(module)
                ]
                used += [each for each in found if all(each[0] != name for name, _ in used)]
        imported = [_users_source(s.argval) for s in steps if s.opname == "IMPORT_NAME"]
        return [code, function.__defaults__, function.__kwdefaults__, used, imported]

    def _object(self, value: Any) -> list[Any]:
        if isinstance(value, MethodType):
            return [value.__func__, value.__self__]
        if isinstance(value, property | functools.cached_property):
            return [value.fget if isinstance(value, property) else value.func]
        if callable(value) or isinstance(value, classmethod):
            # Numba's functions, cached ones, and static and class methods.
            inner = getattr(value, "py_func", None) or getattr(value, "__wrapped__", None)
            if inner is not None:
                return [inner]
        try:
            reduce = copyreg.dispatch_table.get(type(value))
            reduced = reduce(value) if reduce else value.__reduce_ex__(4)
        except Exception:
            return []  # If the function needs it, sending the function fails and says so.
        if isinstance(reduced, str):
            return [reduced]
        return [list(part) if isinstance(part, Iterator) else part for part in reduced]


def _installed(module: str, name: str) -> list[Any]:
    package = sys.modules.get(module.partition(".")[0])
    return [module, name, str(vars(package).get("__version__")) if package else None]


def _users_source(module: str) -> bytes | None:
    try:
        spec = importlib.util.find_spec(module)
    except (ImportError, ValueError):
        return None
    if spec and spec.has_location and spec.origin and not module.startswith("molrec_dist"):
        return Path(spec.origin).read_bytes() if _is_users_file(spec.origin) else None
    return None


def pack(function: Function) -> tuple[str, bytes]:
    """Its identity, as "module:name@digest", and a copy of it as it is now."""
    if not callable(function):
        raise InputError(
            f"The function is a {type(function).__name__}. Give the function first, and then "
            "the recording."
        )
    name = getattr(function, "__qualname__", f"<{type(function).__name__}>")
    try:
        digest = _Digest()
        found = hashlib.sha256(digest.of(function).encode()).hexdigest()[:16]
        packed = _pickle(function, digest.modules)
    except Exception as error:
        raise InputError(
            f"`{name}` cannot be sent to workers ({type(error).__name__}: {error}). It must not "
            "use an open file, a lock or a session from outside itself: open those within it."
        ) from None
    if len(packed) > _LARGEST_BYTES:
        raise InputError(
            f"`{name}` uses {len(packed) / 2**20:,.0f} MiB of data from outside itself, and the "
            f"limit is {_LARGEST_BYTES >> 20} MiB. Load that from a file, in the function."
        )
    return f"{getattr(function, '__module__', None)}:{name}@{found}", packed


def _pickle(function: Function, modules: set[str]) -> bytes:
    """The user's own modules go along if they can: workers may lack them, or have old ones."""
    with _pickling:
        names = {name for name in modules if name in sys.modules and _is_users(name)}
        added = [sys.modules[name] for name in names - cloudpickle.list_registry_pickle_by_value()]
        for module in added:
            cloudpickle.register_pickle_by_value(module)
        try:
            return cloudpickle.dumps(function)
        except Exception:
            pass
        finally:
            for module in added:
                cloudpickle.unregister_pickle_by_value(module)
        return cloudpickle.dumps(function)


def import_again(identity: str) -> bytes:
    """The packed function, if it can be imported and has not changed."""
    module, _, name = identity.partition("@")[0].partition(":")
    again = "Run the same `map_cells` call again, which goes on where the job stopped."
    if "__main__" in module or not all(p.isidentifier() for p in f"{module}.{name}".split(".")):
        raise InputError(
            f"This job's function, `{name}`, cannot be imported by name, and a store holds no "
            f"code. {again}"
        )
    try:
        function = functools.reduce(getattr, name.split("."), importlib.import_module(module))
    except Exception as error:
        raise InputError(
            f"This job's function, `{module}.{name}`, cannot be imported ({error}). Put its "
            f"folder on PYTHONPATH. Or: {again}"
        ) from None
    found, packed = pack(function)  # type: ignore[arg-type]
    if found != identity:
        raise InputError(
            f"`{module}.{name}`, or something that it uses, has changed since this job began. "
            "Restore it, or call `map_cells` with overwrite=True."
        )
    return packed
