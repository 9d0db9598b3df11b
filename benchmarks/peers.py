"""rtbci's kernels beside the libraries that people use now: one process, one core, the same input.

    pip install -e ".[peers]"
    python benchmarks/peers.py

The status is 1 if two answers disagree where the definitions are the same. Speed decides nothing.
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
from importlib.metadata import version

import numpy as np

from rtbci.common.arrays import Array
from rtbci.dsp.cwt import Morlet
from rtbci.dsp.entropy import sample_entropy
from rtbci.dsp.lmd import lmd
from rtbci.dsp.memd import intrinsic_modes, memd

try:
    import antropy
    import pysdkit
    import pywt
    import ssqueezepy
except ImportError as error:
    sys.exit(f'{error.name} is missing. Install the peers: pip install -e ".[peers]"')

RATE_HZ = 1000
ROUNDS = 5


@dataclass(frozen=True)
class Peer:
    """`error` measures how far our answer is from this peer's, and `limit` is the most allowed."""

    package: str
    run: Callable[[], object]
    measure: str
    error: float
    limit: float


@dataclass(frozen=True)
class Contest:
    name: str
    ours: Callable[[], object]
    peers: tuple[Peer, ...]
    difference: str


def noise(*shape: int) -> Array:
    return np.random.default_rng(0).normal(size=shape)


def relative_error(ours: Array, theirs: Array) -> float:
    return float(np.linalg.norm(ours - theirs) / np.linalg.norm(theirs))


def cwt_contest() -> Contest:
    x = noise(34, 1000).astype(np.float32)
    frequencies_hz, positions = np.geomspace(200, 4, 40), np.linspace(31, 969, 16).astype(int)
    scales = RATE_HZ / frequencies_hz
    ours = Morlet(1000, RATE_HZ, frequencies_hz, positions)
    # ssqueezepy's Morlet has a unit standard deviation, and cmor6-1 the root of 3.
    wavelet = ssqueezepy.Wavelet(("morlet", {"mu": 2 * np.pi * 3**0.5, "dtype": "float32"}))

    def squeezed() -> Array:
        found = ssqueezepy.cwt(x, wavelet, scales=scales * 3**0.5, padtype="zero")[0]
        return np.abs(found[..., positions])

    def wavelets() -> Array:
        return np.abs(pywt.cwt(x, scales, "cmor6-1", method="fft", precision=16)[0][..., positions]).swapaxes(
            0, 1
        )

    def error(theirs: Array) -> float:
        ours_and_theirs = (w / np.linalg.norm(w, axis=(0, 2), keepdims=True) for w in (ours(x), theirs))
        return relative_error(*ours_and_theirs)

    measure = "relative error of the modulus, each frequency scaled to 1"
    return Contest(
        "Morlet CWT, 34 x 1000, 40 frequencies",
        lambda: ours(x),
        (
            Peer("ssqueezepy", squeezed, measure, error(squeezed()), 0.02),
            Peer("PyWavelets", wavelets, measure, error(wavelets()), 0.05),
        ),
        "rtbci computes only the 16 time points that a decoder uses, with wavelets built once beforehand. "
        "The peers can only compute all 1000. The libraries scale each frequency differently, and "
        "PyWavelets needs a finer table of its wavelet than its default to be accurate at 4 Hz.",
    )


def memd_contest() -> Contest:
    t = np.arange(100) / 100
    phases = np.array([[0], [1], [2]])
    x = np.sin(2 * np.pi * 22 * t + phases) + np.sin(2 * np.pi * 7 * t - phases) + 0.05 * noise(3, 100)
    peer = pysdkit.MEMD(n_dir=16, max_iter=8, stop_vec=[0, 0, 0])  # it never stops before the eighth sift
    ours, theirs = memd(x, 16, 8), peer(x).swapaxes(1, 2)
    same_directions = intrinsic_modes(x[None], peer.direction_vectors(3), 8, 2)[0]
    error = relative_error(same_directions[..., 15:-15], theirs[:2, :, 15:-15])
    return Contest(
        "MEMD, 3 x 100, 16 directions, 8 sifts",
        lambda: memd(x, 16, 8),
        (Peer("PySDKit", lambda: peer(x), "relative error of two modes, away from the ends", error, 0.1),),
        f"Both sift each mode 8 times: rtbci finds {len(ours) - 1} modes and PySDKit {len(theirs) - 1}. "
        "Each has its own 16 directions, so the answers are compared on PySDKit's. The splines' ends "
        "differ, and PySDKit also works out a stopping criterion.",
    )


def lmd_contest() -> Contest:
    x = noise(1000)
    peer = pysdkit.LMD(K=5, max_envelope_iter=200)
    ours, theirs = lmd(x, 5, 200), peer(x)
    error = relative_error(ours[:2, 50:-50], theirs[:2, 50:-50])
    return Contest(
        "LMD, 1000 samples",
        lambda: lmd(x, 5, 200),
        (
            Peer(
                "PySDKit", lambda: peer(x), "relative error of two functions, away from the ends", error, 0.1
            ),
        ),
        f"Both iterate until the envelope is within 0.01 of 1: rtbci finds {len(ours) - 1} functions and "
        f"PySDKit {len(theirs) - 1}. They treat the ends differently, and rtbci keeps the last iteration.",
    )


def entropy_contest() -> Contest:
    x = noise(1000)
    error = abs(sample_entropy(x) - antropy.sample_entropy(x))
    return Contest(
        "Sample entropy, 1000 samples",
        lambda: sample_entropy(x),
        (Peer("antropy", lambda: antropy.sample_entropy(x), "difference", error, 1e-12),),
        "None: both count every pair exactly, with order 2 and a tolerance of 0.2 standard deviations.",
    )


def median_ms(
    functions: list[Callable[[], object]], seconds: float, clock: Callable[[], float]
) -> list[float]:
    """The functions take turns, so that a change in the machine's load falls on all of them."""
    taken: list[list[float]] = [[] for _ in functions]
    for _ in range(ROUNDS):
        for function, own in zip(functions, taken, strict=True):
            until, end = clock() + seconds / ROUNDS, -np.inf
            while end < until:
                start = clock()
                function()
                own.append((end := clock()) - start)
    return [1000 * statistics.median(own) for own in taken]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seconds", type=float, default=1.0, help="time spent on each contestant")
    parser.add_argument("--cpu-time", action="store_true", help="count CPU time, as on a busy machine")
    arguments = parser.parse_args()
    clock = time.process_time if arguments.cpu_time else time.perf_counter
    print(f"{platform.platform()}, Python {platform.python_version()}, numba {version('numba')}")
    agreed = True
    for make in (cwt_contest, memd_contest, lmd_contest, entropy_contest):
        contest = make()  # comparing the answers also compiles and warms up both sides
        ours_ms, *peers_ms = median_ms(
            [contest.ours, *(p.run for p in contest.peers)], arguments.seconds, clock
        )
        print(f"\n{contest.name}\n  {'rtbci':<18}{ours_ms:9.3f} ms")
        for peer, peer_ms in zip(contest.peers, peers_ms, strict=True):
            agrees = peer.error <= peer.limit
            agreed &= agrees
            title, verdict = f"{peer.package} {version(peer.package)}", "agrees" if agrees else "DISAGREES"
            print(f"  {title:<18}{peer_ms:9.3f} ms{peer_ms / ours_ms:7.0f}x")
            print(f"    {verdict} within {peer.limit:g}: {peer.error:.2g} is the {peer.measure}")
        print(textwrap.indent(textwrap.fill(f"Difference in the work: {contest.difference}", 100), "  "))
    return 0 if agreed else 1


if __name__ == "__main__":
    sys.exit(main())
