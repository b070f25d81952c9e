"""Paths as the user gave them.

A job holds absolute paths, since its workers have other working folders, and so do its messages.
They are put back into the user's words as they are printed.
"""

import os
import re
from collections.abc import Sequence

# For the start of an absolute path, how it was typed. The longest that matches is used.
_typed: dict[str, str] = {}


def remember(arguments: Sequence[str]) -> None:
    """Any argument may be a path, alone or after `=`."""
    _typed.clear()
    words = [word for each in arguments for word in {each, each.partition("=")[2]} if word]
    paths = [word for word in words if "://" not in word and not word.startswith(("-", "~"))]
    try:
        here = os.getcwd()
    except OSError:
        return
    # Files that are made beside a given one, or in the working folder, are named like it.
    folders = {here: ""} | {
        os.path.abspath(folder): folder for folder in map(os.path.dirname, paths) if folder
    }
    _typed.update({f"{a}/": os.path.join(b, "") for a, b in folders.items() if a != "/"})
    for path in sorted(paths, key=os.path.isabs):
        absolute, typed = os.path.abspath(path), path.rstrip("/")
        if typed and absolute != "/":
            _typed[absolute] = typed
            _typed[f"{absolute}/"] = "" if typed == "." else f"{typed}/"
            if typed.endswith(".zarr"):
                _typed[absolute.removesuffix("zarr")] = typed.removesuffix("zarr")


def as_typed(text: str) -> str:
    if not _typed:
        return text
    # A whole name must end where the path in the text does: `run` is not the start of `run2`.
    starts = [
        re.escape(start) + ("" if start.endswith(("/", ".")) else r"(?![\w-]|\.\w)")
        for start in sorted(_typed, key=len, reverse=True)
        if start in text
    ]
    if not starts:
        return text
    return re.sub(rf"(?<![\w./:~-])(?:{'|'.join(starts)})", lambda found: _typed[found[0]], text)
