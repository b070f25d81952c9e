"""What the stages of `--joint` hand to each other, as NumPy records."""

from collections.abc import Iterable
from typing import Any, NamedTuple, Self

import numpy as np

from molrec_dist.jobs.plan import Plan
from molrec_dist.jobs.shuffle import addressed

TIMES = ("time_low", "time", "time_high")
# A strand has these from its cell, if that refines it, and otherwise as it was aligned alone.
REFINED = (*TIMES, "confidence", "direction", "slope", "speed")


class Records(NamedTuple):
    # From `align` to `joint`: what a cell's fit needs of a strand.
    counted: np.dtype
    # From `align` to `gather`, in the input's order.
    alone: np.dtype
    # From `joint` to `gather`.
    refined: np.dtype

    @classmethod
    def of(cls, plan: Plan, *, length: int, bin_size: int) -> Self:
        counts = ("counts", counts_type(length, bin_size))
        alone = _fields(plan, ("length", "score", "speed"))
        return cls(
            counted=addressed([("row", "<i8"), ("cell", "<i4"), *alone, counts]),
            alone=record_of(plan, (*REFINED, "status")),
            refined=addressed([("row", "<i8"), *_fields(plan, REFINED)]),
        )


def counts_type(length: int, bin_size: int) -> np.dtype:
    """A strand's errors and trials in each bin."""
    return np.dtype((_little(np.min_scalar_type(bin_size)), (2, length // bin_size + 1)))


def record_of(plan: Plan, names: Iterable[str]) -> np.dtype:
    """One row of each of those variables that the plan has."""
    return np.dtype(_fields(plan, names))


def _fields(plan: Plan, names: Iterable[str]) -> list[tuple[Any, ...]]:
    declared = {variable.name: variable for variable in plan.variables}
    return [
        (v.name, _little(v.dtype), tuple(plan.sizes[dim] for dim in v.dims[1:]))
        for v in (declared[name] for name in names if name in declared)
    ]


def _little(dtype: Any) -> np.dtype:
    return np.dtype(dtype).newbyteorder("<")
