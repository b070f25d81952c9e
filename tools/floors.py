"""Prints the lowest release of each dependency that pyproject.toml allows, as constraints."""

import re
import tomllib
from pathlib import Path

PROJECT = Path(__file__).parents[1] / "pyproject.toml"
_FLOOR = re.compile(r"([\w.-]+)(?:\[.*\])?>=([\d.]+)")


def floors() -> list[str]:
    """Exact, so that a floor which cannot be installed beside the others is an error."""
    project = tomllib.loads(PROJECT.read_text())["project"]
    groups = [project["dependencies"], *project["optional-dependencies"].values()]
    found = (_FLOOR.match(line) for group in groups for line in group)
    return sorted({f"{each[1]}=={each[2]}" for each in found if each})


if __name__ == "__main__":
    print("\n".join(floors()))
