"""Sharing the cores between the tests that run in real time and those that only compute.

Three workers each take a lane of real-time tests, which mostly wait. The fourth computes at a lower
priority, so it fills the waits and holds no daemon, robot or browser up. The three join it when done.
"""

import functools
import gc
import os
from unittest import mock

import pytest

LANES = (  # of about equal length. A test is in the first that names the beginning of its path.
    (
        "app/console/test_visits",
        "app/console/test_range",
        "app/console/test_hybrid",
        "app/console/test_leaving",
        "app/console/test_blinding",
    ),
    ("app/console/", "app/daemon/"),
    (
        "app/test_doctor",
        "calibration/wizard/test_range_step",
        "calibration/wizard/test_recording_step.py::test_the_passive",
        "calibration/wizard/test_rules",
        "deploy/",
        "drivers/amplifiers/",
        "drivers/brainflow/",
        "drivers/lsl/",
        "drivers/robot/",
        "drivers/simulated/",
        "drivers/test_commands",
        "session/test_intake",
        "session/test_outside_cues",
        "session/test_passive",
        "session/test_record",
    ),
)


def lane_of(item):
    path = item.nodeid.removeprefix("tests/")
    return next((number for number, starts in enumerate(LANES) if path.startswith(starts)), None)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """The lanes are handed out first, since a worker that has lowered its priority cannot raise it again."""
    items.sort(key=lambda item: (lane_of(item) is None, not item.get_closest_marker("xdist_group")))
    for item in items:
        if (lane := lane_of(item)) is not None:
            item.add_marker(pytest.mark.xdist_group(f"lane-{lane}"))


def pytest_collectstart():
    gc.disable()


def pytest_collection_finish():
    gc.freeze()  # or every full collection would go through all the libraries that the tests import
    gc.enable()


def pytest_runtest_setup(item):
    if lane_of(item) is None and "PYTEST_XDIST_WORKER" in os.environ:
        _give_way()


@functools.cache
def _give_way():
    mock.patch("os.cpu_count", return_value=1).start()  # the cores are full, so a fit's threads only contend
    if hasattr(os, "nice"):
        os.nice(10)
