import contextlib

import pytest

from rtbci.app.setup import load_setup
from rtbci.app.sources import open_sources
from tests.support.amplifiers import CountingOutlet


@pytest.fixture
def outlet(cleanup):
    """Makes outlets that end with the test."""
    return lambda *args, **options: cleanup.enter_context(
        contextlib.closing(CountingOutlet(*args, **options))
    )


@pytest.fixture
def opened(cleanup):
    """Opens the sources of a set-up, given as keywords, until the test ends."""

    def open_all(timeout_s=30, config=None, **setup):
        sources = open_sources(load_setup(config, **setup), timeout_s=timeout_s)
        return [cleanup.enter_context(contextlib.closing(source)) for source in sources]

    return open_all
