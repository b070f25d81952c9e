"""Tests that need more than the `test` extra skip without it, but never in CI."""

import importlib.util
import os

import pytest


def require(is_there, what):
    if not is_there:
        (pytest.fail if os.environ.get("MOLREC_TEST_EVERYTHING") else pytest.skip)(f"needs {what}")


def require_module(name):
    # `find_spec` of a submodule raises where its package is absent.
    require(importlib.util.find_spec(name.partition(".")[0]), name)
    return importlib.import_module(name)
