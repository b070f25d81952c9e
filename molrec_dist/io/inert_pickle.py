"""Read plain values from a pickle, such as Suite2p's ops.npy, without running any of it."""

import io
import pickle
from typing import IO, Any

import numpy as np

from molrec_dist.io.containers import read_npy_header
from molrec_dist.io.formats import open_file, reading


class _Inert:
    """Stands in for every class and function that a pickle names. It keeps what it is given."""

    name = "an object"
    arguments: tuple[Any, ...] = ()
    state: Any = None

    def __init__(self, *arguments: Any, **_: Any) -> None:
        self.arguments = arguments

    def __call__(self, *arguments: Any) -> "_Inert":
        return _Inert(*arguments)

    def __setstate__(self, state: Any) -> None:
        self.state = state

    def __setitem__(self, key: Any, value: Any) -> None:
        """Pickles of dict subclasses fill them like this."""

    def extend(self, items: Any) -> None:
        """Pickles of list subclasses fill them like this."""


class _InertUnpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        # A new class each time, since a pickle can set attributes on what it is handed.
        return type("Inert", (_Inert,), {"name": f"{module}.{name}"})


def read_plain(pickled: bytes, *, strict: bool = True) -> Any:
    """Lists, tuples, dicts, text and numbers. All else is refused if `strict`, or else is None."""
    return _plain(_InertUnpickler(io.BytesIO(pickled), encoding="latin1").load(), strict)


def _plain(value: Any, strict: bool) -> Any:
    match value:
        case list() | tuple():
            return type(value)(_plain(each, strict) for each in value)
        case dict():
            return {key: _plain(each, strict) for key, each in value.items()}
        case None | str() | bytes() | int() | float():
            return value
        # NumPy's text is pickled as its dtype and its bytes, and the bytes as a call that encodes.
        case _Inert(
            arguments=(
                _Inert(arguments=(str(code), *_), state=(_, order, *_)),
                _Inert(arguments=(str(raw), "latin1")),
            )
        ) if code.startswith("U"):
            return raw.encode("latin1").decode("utf-32-be" if order == ">" else "utf-32-le")
    if strict:
        raise pickle.UnpicklingError(getattr(value, "name", type(value).__name__))
    return None


def _read_items(file: IO[bytes]) -> list[Any]:
    read_npy_header(file)
    # An object array's state ends with the list of its items.
    return _InertUnpickler(file, encoding="latin1").load().state[-1]


def read_numbers(url: str) -> dict[str, float]:
    """The single numbers in a dict that `numpy.save` saved. Inner ones are named "outer/inner"."""
    with open_file(url) as file, reading(url, "a saved dict"):
        settings = _read_items(file)[0]
        inner = {
            f"{section}/{name}": value
            for section, entries in settings.items()
            if isinstance(entries, dict)
            for name, value in entries.items()
        }
        numbers = {name: _number(value) for name, value in (settings | inner).items()}
    return {name: number for name, number in numbers.items() if number is not None}


def read_number_of_each(url: str, name: str) -> list[float | None]:
    """One entry of each dict in an array of them, such as Suite2p's stat.npy."""
    with open_file(url) as file, reading(url, "an array of dicts"):
        return [_number(item.get(name)) for item in _read_items(file)]


def _number(value: Any) -> float | None:
    if isinstance(value, int | float):
        return float(value)
    # A NumPy scalar is pickled as its dtype and its bytes.
    match value:
        case _Inert(
            arguments=(
                _Inert(arguments=("f4" | "f8" | "i4" | "i8" as code, *_), state=(_, order, *_)),
                bytes(raw),
            )
        ):
            return float(np.frombuffer(raw, (">" if order == ">" else "<") + code)[0])
    return None
