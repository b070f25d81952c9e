"""The costly passes that placing strands asks for.

A method takes a batch of strands a step at a time, and hands each step's passes to a `Run`. So one
search serves both devices, a GPU gets thousands of passes a launch, and Python works once a batch.
"""

from collections.abc import Callable
from typing import Any, Protocol


class Passes(Protocol):
    def on_cpu(self) -> Any: ...


Run = Callable[[Passes], Any]


def run_on_cpu(passes: Passes) -> Any:
    return passes.on_cpu()
