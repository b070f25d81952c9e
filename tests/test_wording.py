import ast
import re
from pathlib import Path

import numpy as np
import pytest

import molrec_dist
from molrec_dist.wording import plural


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ((0, "cell"), "0 cells"),
        ((np.int64(1), "cell"), "1 cell"),
        ((2000, "time cell"), "2,000 time cells"),
        ((2, "quantity"), "2 quantities"),
        ((2, "day"), "2 days"),
        ((2, "switch"), "2 switches"),
        ((1, "cell is", "cells are"), "1 cell is"),
        ((3, "cell is", "cells are"), "3 cells are"),
    ],
)
def test_plurals(arguments, expected):
    assert plural(*arguments) == expected


def test_no_message_hedges_its_plural():
    hedged = [
        f"{path.name}: {node.value}"
        for path in Path(molrec_dist.__file__).parent.rglob("*.py")
        if "(s)" in (source := path.read_text("utf-8")) and not path.stem.endswith("kernels")
        for node in ast.walk(ast.parse(source))
        if isinstance(node, ast.Constant) and re.search(r"[A-Za-z]\(s\)", str(node.value))
    ]
    assert not hedged
