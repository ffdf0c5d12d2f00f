"""Limits on work, in calls, which unlike seconds are the same on every machine."""

import contextlib
import sys

import pytest


@contextlib.contextmanager
def at_most_calls(limit):
    """Fail as soon as the block has called more functions, whether of Python or of C."""
    calls, before = 0, sys.getprofile()

    def count(frame, event, argument):
        nonlocal calls
        calls += event in ("call", "c_call")
        if calls > limit:
            pytest.fail(f"it took more than {limit:,} calls")

    sys.setprofile(count)
    try:
        yield
    finally:
        sys.setprofile(before)
