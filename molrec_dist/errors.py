"""The exceptions and warnings that users may catch."""

import importlib
from types import ModuleType


class MolrecError(Exception):
    """Base of this package's errors. The message is written for the user."""


class InputError(MolrecError, ValueError):
    """A file or option cannot be used. The message names it, the cause and the fix."""


class TryAgainLater(InputError):
    """An output is in use, or cannot be written just now."""


class JobFailed(MolrecError):
    """A job stopped with shards undone. The finished ones are kept, and it can be resumed."""


class JobCancelled(MolrecError):
    """A job was cancelled. Its finished shards are kept, and it can be resumed."""


class UnfinishedWarning(UserWarning):
    """A result was opened before its job finished."""


class MisfitWarning(UserWarning):
    """The reads do not fit the polymerase that was given, so even good statuses may be wrong."""


class BaselineWarning(UserWarning):
    """Some traces' baseline is not above zero, is already removed, or flattens a long response."""


class DeviceWarning(UserWarning):
    """A GPU that is there could not be used."""


def import_extra(module: str, *, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs {module}, which is not installed. "
            f'In the molrec-dist folder, run: pip install ".[{extra}]"'
        ) from error
