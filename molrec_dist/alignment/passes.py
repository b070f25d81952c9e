"""The costly passes that placing a strand asks for.

A method is a generator that yields passes and is sent their results. Many strands' generators
advance in step. A GPU so gets thousands of passes a launch, and a CPU keeps its caches warm.
"""

from collections import defaultdict
from collections.abc import Callable, Generator, Sequence
from typing import Any, Protocol, TypeVar

T = TypeVar("T")


class Pass(Protocol):
    def on_cpu(self) -> Any: ...


Asking = Generator[Pass, Any, T]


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
