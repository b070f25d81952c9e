"""What other installed packages add through entry points. One is imported only when it is named."""

from collections.abc import Collection
from importlib import metadata
from typing import Any

from molrec_dist.errors import InputError

ANALYSES = "molrec_dist.analyses"
TRACE_STEPS = "molrec_dist.trace_steps"


def names(group: str, built_in: Collection[str]) -> list[str]:
    """The built-in names, which nothing can take over, and then the added ones."""
    return [*built_in, *sorted({entry.name for entry in _entries(group)} - set(built_in))]


def _entries(group: str) -> list[metadata.EntryPoint]:
    found: list[metadata.EntryPoint] = []
    for package in metadata.distributions():
        try:
            found += package.entry_points.select(group=group)
        except (TypeError, ValueError):
            continue  # One package's damaged metadata must not hide the others'.
    return found


def load(group: str, name: str) -> Any:
    """What the entry point of that name points at, or None if there is none."""
    entries = {entry.value: entry for entry in _entries(group) if entry.name == name}
    packages = sorted(entry.dist.name if entry.dist else "?" for entry in entries.values())
    if len(entries) > 1:
        raise InputError(f"The packages {' and '.join(packages)} each add `{name}`. Keep only one.")
    for entry in entries.values():
        try:
            return entry.load()
        except (Exception, SystemExit) as error:
            raise InputError(
                f"`{name}`, from the package {packages[0]}, cannot be loaded "
                f"({type(error).__name__}: {error}). Repair or reinstall that package."
            ) from None
    return None
