import contextlib
import os
from pathlib import Path

# Before anything can load liblsl or BLAS, here or in a child process.
os.environ["LSLAPICFG"] = str(Path(__file__).with_name("support") / "lsl_loopback.cfg")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")

import pytest
from hypothesis import settings

from tests.support.forked import end_the_server

pytest_plugins = ["tests.support.lanes", "tests.support.shared", "tests.support.own_methods"]

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")


def pytest_configure(config):
    config.add_cleanup(end_the_server)


@pytest.fixture(scope="session")
def recordings():
    """The folder of real recordings, which are not part of the project."""
    folder = Path(os.environ.get("RTBCI_DATA") or Path(__file__).parents[2] / "shared" / "data")
    if not folder.is_dir():
        pytest.skip("the real recordings are not here; RTBCI_DATA names their folder")
    return folder


@pytest.fixture
def cleanup():
    with contextlib.ExitStack() as stack:
        yield stack


@pytest.fixture(autouse=True)
def private_home(tmp_path_factory, monkeypatch):
    """Keep each test's control endpoint, patients and remembered choices apart from the user's."""
    home = tmp_path_factory.mktemp("home")
    monkeypatch.setenv("RTBCI_HOME", str(home))
    return home
