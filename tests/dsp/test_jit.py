"""The kernels' cache never gives stale code, and never stops a run."""

import pytest

from tests.support.waiting import rtbci

KERNEL = """
from rtbci.dsp.jit import kernel
from probe import between

@kernel
def scaled(x):
    return between.shifted(x) * 2
"""
BETWEEN = """
from rtbci.dsp.jit import kernel
from probe.constants import (
    SHIFT,
)

@kernel
def shifted(x):
    return x + SHIFT
"""
RUN = """
import sys
import numba
sys.path.append(".")
sys.dont_write_bytecode, numba.config.CACHE_DIR = True, ""
from probe.kernels import scaled
print(scaled(1), sum(scaled.stats.cache_hits.values()))
"""


@pytest.fixture
def probe(tmp_path):
    (folder := tmp_path / "probe").mkdir()
    for name, source in {
        "__init__": "",
        "constants": "SHIFT = 1",
        "between": BETWEEN,
        "kernels": KERNEL,
    }.items():
        (folder / f"{name}.py").write_text(source)
    (tmp_path / "run.py").write_text(RUN)
    return folder


def run(probe):
    """The kernel's answer in a new process, and whether it came from the cache."""
    said = rtbci(probe.parent / "run.py", cwd=probe.parent).stdout
    return tuple(map(int, said.split()))


def test_a_constant_two_imports_away_renews_the_cache(probe):
    assert [run(probe), run(probe)] == [(4, 0), (4, 1)]
    (probe / "constants.py").write_text("SHIFT = 5")
    assert run(probe) == (12, 0)


def test_a_cache_that_cannot_be_read_or_written_is_a_miss(probe):
    run(probe)
    for pattern, content in [("*.nbi", b""), ("*.nbc", b"damaged")]:
        for path in probe.glob(f"__pycache__/{pattern}"):
            path.write_bytes(content)
        assert run(probe) == (4, 0)
    assert run(probe) == (4, 1)
    for path in list(probe.glob("__pycache__/*.nbi")):
        path.unlink()
        path.mkdir()
    assert run(probe) == (4, 0)
