"""The benchmarks take hours, so a name that one of them has lost is found here."""

import importlib
import sys
from unittest import mock

import pytest

from benchmarks.__main__ import LONGEST, NAMES, RUN_ALONE

PEERS = (
    *("dnaio", "dtaidistance", "mappy", "pyneurotrace", "pyneurotrace.filters"),
    *("oasis", "oasis.functions", "oasis.oasis_methods"),
)


@pytest.mark.parametrize("name", sorted({*NAMES, *RUN_ALONE, *LONGEST}))
def test_a_benchmark_finds_what_it_imports(name, monkeypatch):
    for peer in PEERS:
        monkeypatch.setitem(sys.modules, peer, mock.Mock())
    assert importlib.import_module(f"benchmarks.{name}").__doc__
