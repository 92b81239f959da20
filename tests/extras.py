"""What the tests of the extras share."""

import importlib
import os
import time

import pytest


def need(module, extra):
    """Import a module. Without it the tests are skipped, except in CI, where that would hide them."""
    if os.environ.get("CI"):
        return importlib.import_module(module)
    return pytest.importorskip(module, reason=f'needs {module}: pip install ".[{extra}]"')


def until(condition, seconds=60):
    """Wait for a true value, and return it."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return value
