"""Trying a user's function on a few cells, to learn what it returns before any work starts."""

import time
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from molrec_dist.errors import InputError
from molrec_dist.io.traces import TraceSource
from molrec_dist.traces.user_function import Function
from molrec_dist.wording import plural

Outputs = dict[str, np.ndarray]

_CELLS_WANTED, _MOST_CELLS_TRIED = 3, 24
_TAKEN = ("cell", "frame", "time", "status", "roi", "plane", "regrouped", "input_frame", "fault")


class WrongOutput(InputError):
    """The function returned, but not what can be stored."""


class Probe(NamedTuple):
    # What it returned for a few cells together.
    outputs: Outputs
    seconds_a_cell: float
    notes: list[str]


def call(function: Function, traces: np.ndarray) -> Outputs:
    """Its arrays by name, each with a row a cell. It gets a copy, which it may change."""
    returned = function(traces.copy())
    if isinstance(returned, tuple) or returned is None:
        raise WrongOutput(
            f"The function returned a {type(returned).__name__}. Return one array, "
            "or a dict of arrays."
        )
    outputs = {}
    for name, value in (returned if isinstance(returned, Mapping) else {"value": returned}).items():
        if not (isinstance(name, str) and name.isidentifier()) or name in _TAKEN or name[0] == "_":
            raise WrongOutput(
                f"The function returned the key {name!r}. Start each with a letter, use only "
                f"letters, digits and _, and avoid: {', '.join(_TAKEN)}."
            )
        is_masked = np.ma.isMaskedArray(value)
        array = outputs[name] = (
            value.astype(float).filled(np.nan) if is_masked else np.asarray(value)
        )
        if array.shape[:1] != traces.shape[:1] or not array.size:
            raise WrongOutput(
                f"Given {plural(len(traces), 'cell')} x {traces.shape[1]:,} frames, the function "
                f"returned `{name}` of shape {array.shape}. Return a row for each cell: work along "
                "axis=1."
            )
        if array.dtype.kind not in "biufU":
            raise WrongOutput(
                f"The function returned `{name}` of type {array.dtype}. Return real numbers, "
                "booleans or text, as many for each cell."
            )
    if not outputs:
        raise WrongOutput("The function returned an empty dict. Return at least one array.")
    return outputs


def shapes(outputs: Outputs) -> dict[str, tuple[int, ...]]:
    return {name: array.shape[1:] for name, array in outputs.items()}


def probe(function: Function, source: TraceSource, dtype: np.dtype) -> Probe:
    traces, alone = _cells_that_work(function, source, dtype)
    started = time.perf_counter()
    try:
        together = call(function, traces)
    except WrongOutput:
        raise
    except Exception as error:
        raise InputError(
            f"The function works on one cell, but on {len(traces)} it raised "
            f"{type(error).__name__}: {error}. It must take cell x frame, for any number of cells."
        ) from error
    seconds = (time.perf_counter() - started) / len(traces)
    for each in alone:
        if shapes(each) != shapes(together):
            raise WrongOutput(
                f"For each cell, the function returned shapes {shapes(each)} once and "
                f"{shapes(together)} another time. They must not depend on the cells: pad with NaN."
            )
    joined = {name: np.concatenate([each[name] for each in alone]) for name in together}
    if _agree(together, joined):
        return Probe(together, seconds, [])
    if _agree(together, call(function, traces)):
        raise InputError(
            "The function gives a cell another result alone than beside other cells, so the "
            "result would depend on the shards. Work on each row by itself, along axis=1."
        )
    note = "The function gives other values each time, so this result cannot be reproduced."
    return Probe(together, seconds, [note])


def _cells_that_work(
    function: Function, source: TraceSource, dtype: np.dtype
) -> tuple[np.ndarray, list[Outputs]]:
    spread = np.unique(np.linspace(0, source.cells - 1, _MOST_CELLS_TRIED).astype(int)).tolist()
    traces, outputs, errors = [], [], []
    for cell in spread:
        trace = source.read(slice(cell, cell + 1), dtype)
        try:
            outputs.append(call(function, trace))
        except Exception as error:
            errors.append(error)
            continue
        traces.append(trace)
        if len(traces) == _CELLS_WANTED:
            break
    if traces:
        return np.concatenate(traces), outputs
    if isinstance(errors[0], WrongOutput):
        raise errors[0]
    raise InputError(
        f"The function failed on every cell that was tried ({len(errors)}), first with "
        f"{type(errors[0]).__name__}: {errors[0]}. It is given one array, cell x frame."
    ) from errors[0]


def _agree(first: Outputs, second: Outputs) -> bool:
    """But for rounding, which in a matrix product depends on the number of rows."""
    for name, one in first.items():
        if one.dtype.kind == "f":
            slack = 1e-4 * float(np.abs(one[np.isfinite(one)]).max(initial=0)) + 1e-6
            if not np.allclose(one, second[name], rtol=1e-3, atol=slack, equal_nan=True):
                return False
        elif not np.array_equal(one, second[name]):
            return False
    return True
