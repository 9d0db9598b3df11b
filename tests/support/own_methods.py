"""The example package of a decoder and a classifier, installed with pip into a folder of its own."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.shared import FOLDER, shared

EXAMPLE = Path(__file__).parents[2] / "examples" / "own_methods"


@shared
def site():
    """Read only."""
    offline = "--no-index", "--no-deps", "--no-build-isolation", "--disable-pip-version-check"
    pip = sys.executable, "-m", "pip", "install", "--quiet", *offline, "--target", FOLDER / "site", EXAMPLE
    subprocess.run(pip, check=True)
    return FOLDER / "site"


@pytest.fixture
def own_methods(monkeypatch):
    """It can be found in this process, and in those that it starts."""
    monkeypatch.syspath_prepend(site())
    monkeypatch.setenv("PYTHONPATH", str(site()), prepend=os.pathsep)
