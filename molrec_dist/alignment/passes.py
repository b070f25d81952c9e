"""The costly passes that placing a strand asks for.

A method is a generator that yields passes and is sent their results. Many strands' generators
advance in step. A GPU so gets thousands of passes a launch, and a CPU keeps its caches warm.
"""

from collections import defaultdict
from collections.abc import Callable, Generator, Sequence
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from molrec_dist.alignment.emission_kernels import Pair
from molrec_dist.alignment.lattice import Emissions, Lattice, Summary
from molrec_dist.alignment.search_kernels import screen

T = TypeVar("T")
Filtering = tuple[tuple[float, float, float], Pair, Pair, Pair]


class Pass(Protocol):
    def on_cpu(self) -> Any: ...


Asking = Generator[Pass, Any, T]


class Screening(NamedTuple):
    """The log evidence of each shape, whose weights apply to the basis from its `firsts` row on."""

    basis: NDArray[np.float32]
    firsts: NDArray[np.int64]
    shapes: NDArray[np.float64]
    filtering: Filtering
    weights: NDArray[np.float32]
    lattice: Lattice

    def on_cpu(self) -> NDArray[np.float64]:
        return screen(*self[:-1], self.lattice.paths)


class Summarising(NamedTuple):
    lattice: Lattice
    emissions: Emissions
    levels: NDArray[np.float64]
    features: NDArray[np.float32]
    # A GPU computes every cell: trimming would leave its threads idle.
    beam: float = 0.0

    def on_cpu(self) -> Summary | None:
        return self.lattice.summarise(self.emissions, self.levels, self.features, self.beam)


def _run_on_cpu(_kind: type, passes: list[Pass]) -> list[Any]:
    return [each.on_cpu() for each in passes]


def answer_on_cpu(asking: Asking[T]) -> T:
    return answer_in_step([asking], 1)[0]


def answer_in_step(
    askings: Sequence[Asking[T]],
    at_once: int,
    run: Callable[[type, list[Any]], list[Any]] = _run_on_cpu,
) -> list[T]:
    """Advance `at_once` generators together. `run` answers all their passes of one kind."""
    results: dict[int, T] = {}
    for start in range(0, len(askings), at_once):
        answers: dict[int, Any] = dict.fromkeys(range(start, min(start + at_once, len(askings))))
        while answers:
            wanted: dict[type, dict[int, Any]] = defaultdict(dict)
            for at, answer in answers.items():
                try:
                    asked = askings[at].send(answer)
                    wanted[type(asked)][at] = asked
                except StopIteration as end:
                    results[at] = end.value
            answers = {}
            for kind, passes in wanted.items():
                answers |= zip(passes, run(kind, list(passes.values())), strict=True)
    return [results[at] for at in range(len(askings))]
