"""The kernels of `rtbci.api` beside the libraries that people use now: one process, one core, the same input.

    pip install -e ".[peers]"
    python benchmarks/peers.py

Each runs at the usual size, and on a signal ten times as long. The status is 1 if two answers disagree where
the definitions are the same. Speed decides nothing.
"""

import os

# Before numpy, numba or ssqueezepy start their threads.
os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", MKL_NUM_THREADS="1", NUMBA_NUM_THREADS="1")
os.environ["SSQ_PARALLEL"] = "0"

import argparse
import platform
import statistics
import sys
import textwrap
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from importlib.metadata import version
from typing import Any

import numpy as np
import scipy.signal

from rtbci import api
from rtbci.common.arrays import Array
from rtbci.dsp.memd import intrinsic_modes

try:
    import antropy
    import pysdkit
    import ssqueezepy
except ImportError as error:
    sys.exit(f'{error.name} is missing. Install the peers: pip install -e ".[peers]"')

RATE_HZ = 1000
ROUNDS = 5


@dataclass(frozen=True)
class Contest:
    """`error` is our answer's relative distance from the peer's, and `limit` is the most allowed."""

    name: str
    ours: Callable[[], Any]
    package: str
    theirs: Callable[[], Any]
    error: Callable[[Any, Any], float]
    limit: float
    work: str


def noise(*shape: int) -> Array:
    return np.random.default_rng(0).normal(size=shape)


def relative_error(ours: Array, theirs: Array) -> float:
    return float(np.linalg.norm(ours - theirs) / np.linalg.norm(theirs))


def cwt_contest(times: int, everywhere: bool) -> Contest:
    x, frequencies_hz = noise(34, 1000 * times).astype(np.float32), np.geomspace(200, 4, 40)
    positions = None if everywhere else np.linspace(31, x.shape[1] - 31, 16 * times).astype(int)
    # ssqueezepy's Morlet has a unit standard deviation, and cmor6-1 the root of 3.
    wavelet = ssqueezepy.Wavelet(("morlet", {"mu": 2 * np.pi * 3**0.5, "dtype": "float32"}))

    def squeezed() -> Array:
        found = ssqueezepy.cwt(x, wavelet, scales=RATE_HZ / frequencies_hz * 3**0.5, padtype="zero")[0]
        return np.abs(found if positions is None else found[..., positions])

    return Contest(
        f"CWT, 34 x {x.shape[1]}, 40 frequencies, {'every point' if everywhere else f'{16 * times} points'}",
        lambda: api.cwt(x, RATE_HZ, frequencies_hz, positions),
        "ssqueezepy",
        squeezed,
        lambda *both: relative_error(*(w / np.linalg.norm(w, axis=(0, 2), keepdims=True) for w in both)),
        0.02,
        "The same: both give the modulus at every point. They scale each frequency differently, so the "
        "answers are compared with each frequency scaled to 1."
        if everywhere
        else "Not the same: rtbci computes only the 16 points a second that a decoder would use, and "
        "ssqueezepy can only compute them all. Both keep their wavelets from one call to the next.",
    )


def memd_contest(times: int) -> Contest:
    t, phases = np.arange(100 * times) / 100, np.array([[0], [1], [2]])
    x = np.sin(2 * np.pi * 22 * t + phases) + np.sin(2 * np.pi * 7 * t - phases) + 0.05 * noise(3, len(t))
    peer = pysdkit.MEMD(n_dir=16, max_iter=8, stop_vec=[0, 0, 0])  # it never stops before the eighth sift

    def error(_: Array, theirs: Array) -> float:
        same_directions = intrinsic_modes(x[None], peer.direction_vectors(3), 8, 2)[0]
        return relative_error(same_directions[..., 15:-15], theirs.swapaxes(1, 2)[:2, :, 15:-15])

    work = (
        "Nearly the same: both sift each mode 8 times in 16 directions. The ends differ, and PySDKit also "
        "works out a stopping criterion. Two modes are compared, on its directions and away from the ends."
    )
    return Contest(f"MEMD, 3 x {len(t)}", lambda: api.memd(x), "PySDKit", lambda: peer(x), error, 0.1, work)


def lmd_contest(times: int, iterations: int) -> Contest:
    x, peer = noise(1000 * times), pysdkit.LMD(K=5, max_envelope_iter=iterations)
    return Contest(
        f"LMD, {len(x)} samples, up to {iterations} iterations",
        lambda: api.lmd(x, iterations=iterations),
        "PySDKit",
        lambda: peer(x),
        lambda ours, theirs: relative_error(ours[:2, 50:-50], theirs[:2, 50:-50]),
        0.1,
        "Nearly the same: both take 5 functions, and iterate until the envelope is within 0.01 of 1. The "
        "ends differ, and rtbci keeps the last iteration. Two functions are compared, away from the ends.",
    )


def entropy_contest(times: int, scales: int) -> Contest:
    x = noise(1000 * times)

    def each_scale() -> list[float]:
        means = (x[len(x) % scale :].reshape(-1, scale).mean(axis=1) for scale in range(1, scales + 1))
        return [antropy.sample_entropy(coarse, tolerance=0.2 * x.std()) for coarse in means]

    return Contest(
        f"{'Sample' if scales == 1 else 'Multiscale'} entropy, {len(x)} samples",
        partial(api.sample_entropy if scales == 1 else api.multiscale_entropy, x),
        "antropy",
        partial(antropy.sample_entropy, x) if scales == 1 else each_scale,
        relative_error,
        1e-12,
        "The same: both count every pair exactly, with order 2 and a tolerance of 0.2 standard deviations.",
    )


def hilbert_contest(times: int) -> Contest:
    x = noise(34, 1000 * times)
    ours, theirs = partial(api.analytic_signal, x), partial(scipy.signal.hilbert, x)
    return Contest(
        f"Analytic signal, 34 x {x.shape[1]}", ours, "scipy", theirs, relative_error, 1e-12, "The same."
    )


CONTESTS: tuple[Callable[[int], Contest], ...] = (
    partial(cwt_contest, everywhere=True),
    partial(cwt_contest, everywhere=False),
    memd_contest,
    partial(lmd_contest, iterations=8),  # our default
    partial(lmd_contest, iterations=200),  # PySDKit's
    partial(entropy_contest, scales=1),
    partial(entropy_contest, scales=5),
    hilbert_contest,
)


def median_ms(functions: list[Callable[[], Any]], seconds: float, clock: Callable[[], float]) -> list[float]:
    """The functions take turns, so that a change in the machine's load falls on all of them.

    One that has had all its time misses its later turns.
    """
    taken: list[list[float]] = [[] for _ in functions]
    for turn in range(1, ROUNDS + 1):
        for function, own in zip(functions, taken, strict=True):
            spent = sum(own)
            while spent < seconds * turn / ROUNDS:
                start = clock()
                function()
                own.append(clock() - start)
                spent += own[-1]
    return [1000 * statistics.median(own) for own in taken]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seconds", type=float, default=1.0, help="time spent on each contestant")
    parser.add_argument("--cpu-time", action="store_true", help="count CPU time, as on a busy machine")
    arguments = parser.parse_args()
    clock = time.process_time if arguments.cpu_time else time.perf_counter
    print(f"{platform.platform()}, Python {platform.python_version()}, numba {version('numba')}")
    agreed = True
    for make in CONTESTS:
        print()
        for contest in make(1), make(10):
            error = contest.error(contest.ours(), contest.theirs())  # this also compiles and warms up both
            ours_ms, theirs_ms = median_ms([contest.ours, contest.theirs], arguments.seconds, clock)
            agreed &= (agrees := error <= contest.limit)
            print(
                f"{contest.name}\n  rtbci {ours_ms:.3f} ms, {contest.package} {version(contest.package)} "
                f"{theirs_ms:.3f} ms: {theirs_ms / ours_ms:.1f} times. "
                f"{'Agrees' if agrees else 'DISAGREES'}: error {error:.2g}, limit {contest.limit:g}.",
                flush=True,
            )
        print(textwrap.indent(textwrap.fill(f"The work: {contest.work}", 100), "  "))
    return 0 if agreed else 1


if __name__ == "__main__":
    sys.exit(main())
