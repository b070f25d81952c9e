"""Tests that need more than the `test` extra skip without it, but never in CI."""

import importlib.util
import os

import pytest


def require(is_there, what):
    if not is_there:
        (pytest.fail if os.environ.get("MOLREC_TEST_EVERYTHING") else pytest.skip)(f"needs {what}")


def require_module(name):
    require(importlib.util.find_spec(name), name)
    return importlib.import_module(name)
